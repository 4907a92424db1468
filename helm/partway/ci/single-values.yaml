# One open pod on a volume, with neither Redis nor S3.
replicaCount: 1
fullnameOverride: files
image:
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
settings:
  allowAnonymous: true
  thumbnails: false
  memoryBudget: 64MiB
  maxFileSize: 10000000
persistence:
  existingClaim: partway-data
serviceAccount:
  create: false
podDisruptionBudget:
  enabled: false
networkPolicy:
  enabled: true
preStopSeconds: 0
