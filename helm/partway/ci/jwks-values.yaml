# Tokens from an identity provider, behind the Gateway API.
settings:
  s3Bucket: uploads
  s3Region: eu-west-1
  redisUrl: redis://redis.example.com
  jwksUrl: https://login.example.com/jwks.json
  jwtAudience: partway
secrets:
  testToken: { name: partway-test, key: token }
httpRoute:
  enabled: true
  annotations: { example.com/team: media }
  parentRefs: [{ name: public, namespace: gateways, sectionName: https }]
  hostnames: [uploads.example.com]
