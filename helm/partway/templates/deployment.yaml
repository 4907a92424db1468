{{- range $component := .Values.workers.enabled | ternary (list "gateway" "worker") (list "gateway") }}
{{- $role := set (omit $ "component") "component" $component }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
spec:
  {{- if eq $component "worker" }}
  replicas: {{ $.Values.workers.replicaCount }}
  {{- else if not $.Values.autoscaling.enabled }}
  replicas: {{ $.Values.replicaCount }}
  {{- end }}
  {{- if include "partway.hasRedis" $ }}
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  {{- else }}
  # Without Redis, two pods would not know of each other's uploads.
  strategy:
    type: Recreate
  {{- end }}
  selector:
    matchLabels:
      {{- include "partway.selectorLabels" $role | nindent 6 }}
  template:
    {{- include "partway.nodePod" $role | nindent 4 }}
{{- end }}
