# docs/deploying.md walks through an install. The install fails on a key that is not in values.schema.json.

image:
  # No image is published: build the Dockerfile, and push it to a registry of yours.
  repository: partway
  # The chart's appVersion if empty. A digest wins over it.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

nameOverride: ""
fullnameOverride: ""

# More than one needs Redis.
replicaCount: 2

# The settings of docs/configuration.md, in camel case: s3Bucket is PARTWAY_S3_BUCKET.
# The chart itself sets port, metricsPort, dataDir, runJobs and the paths of Redis's TLS files.
settings:
  # s3Bucket: uploads
  # s3Region: eu-west-1
  # allowedOrigins: [https://app.example.com]
  # In an IPv6 or dual-stack cluster:
  # host: "::"

  # In MiB or GiB. The memory limit follows it.
  memoryBudget: 256MiB
  # In seconds. The grace period follows it.
  drainTimeout: 20s

# Each entry names a key of a Secret that already exists, as {name: partway, key: jwt-secret}.
#   settings:     jwtSecret, linkSecret, jwksUrl, redisUrl, webhookUrl, webhookSecret, startHookUrl, finishHookUrl
#   S3, no role:  awsAccessKeyId, awsSecretAccessKey
#   Redis's TLS:  redisCa, the authorities to trust; redisCert and redisKey, a client certificate. All are PEM
#   helm test:    testToken, needed only if tokens come from a JWKS
secrets: {}

# The keys of each store in settings.stores that has no role or workload identity. For example:
#   eu:    {accessKeyId: {name: s3-eu, key: id}, secretAccessKey: {name: s3-eu, key: secret}}
#   media: {accountKey: {name: azure, key: key}}
storeSecrets: {}

# Without a bucket or without Redis, files or upload records are kept in /data.
# Name a PersistentVolumeClaim to keep them over a restart.
persistence:
  existingClaim: ""

serviceAccount:
  create: true
  name: ""
  # For IRSA: {eks.amazonaws.com/role-arn: "arn:aws:iam::123456789012:role/partway"}
  annotations: {}

service:
  type: ClusterIP
  port: 80
  annotations: {}

# Unless you give them, the memory limit is what the budget needs, and the memory request equals the limit.
resources:
  requests:
    cpu: 500m

# How long a pod goes on serving after it is told to stop, while balancers learn of that.
preStopSeconds: 10

# /readyz fails on every pod when Redis or S3 is unreachable. These values keep pods ready for a minute of that,
# since a balancer with no pods answers 503, and tus-js-client then starts its file again.
readinessProbe:
  periodSeconds: 5
  failureThreshold: 12

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  # Percent of the CPU request.
  targetCPUUtilizationPercentage: 100

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# Pods that run webhooks, thumbnails and imports, which the gateways then only queue. They need Redis.
workers:
  enabled: false
  replicaCount: 1
  resources:
    requests:
      cpu: 500m

# A ClamAV that scans every file, of up to 100 MiB: see docs/backend.md. For a clamd of your own, set settings.clamdUrl.
clamav:
  enabled: false
  image: docker.io/clamav/clamav:1.4
  replicaCount: 1
  # Lines added to files/clamd.conf. They can replace its limits, together with settings.clamdMaxSize.
  extraConfig: ""
  # While it reloads its signatures, clamd holds two copies of them.
  resources:
    requests: { cpu: 500m, memory: 3Gi }
    limits: { memory: 4Gi }

# With an Ingress or an HTTPRoute, settings.trustProxy is 1 unless you set it.
ingress:
  enabled: false
  className: ""
  # Switch off request buffering, the body limit and short timeouts here: see docs/deploying.md.
  annotations: {}
  hosts: []
  tls: []
httpRoute:
  enabled: false
  annotations: {}
  parentRefs: []
  hostnames: []
  # No limit: one tus request carries a whole file, and Envoy's default would cut it after 15 s.
  # null leaves the field out, for a Gateway that refuses it, such as GKE's.
  timeouts:
    request: 0s

networkPolicy:
  enabled: false
  # Peers that may reach the gateway's port, and the metrics port. Empty means anyone.
  from: []
  metricsFrom: []
  # Rules for S3, Redis and your backend. DNS is added. Empty leaves egress open.
  egress: []

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

test:
  # Bytes that helm test uploads. Over one part, so that it tries the multipart permissions too.
  fileSize: 9000000

# The rest applies to gateways and workers alike.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# The chart adds the labelSelector.
topologySpreadConstraints:
  - { topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway }
  - { topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway }

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
