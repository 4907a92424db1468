apiVersion: v2
name: partway
description: An upload gateway that resumes uploads on any node, into S3
type: application
version: 0.3.0
appVersion: "0.3.0"
kubeVersion: ">=1.27.0-0"
keywords: [upload, resumable, tus, socket.io, s3]
