# The least that gives several pods: a bucket reached through a role, Redis, and a token secret.
settings:
  s3Bucket: uploads
  s3Region: eu-west-1
secrets:
  jwtSecret: { name: partway, key: jwt-secret }
  redisUrl: { name: partway, key: redis-url }
serviceAccount:
  annotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::123456789012:role/partway
