{{- if .Values.serviceMonitor.enabled }}
{{- $role := set (omit . "component") "component" "metrics" }}
# Apart from the gateway's Service, which may be public, and which leaves the workers out.
apiVersion: v1
kind: Service
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "partway.releaseLabels" . | nindent 4 }}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- $metadata := include "partway.metadata" $role | fromYaml }}
  {{- merge $metadata (dict "labels" .Values.serviceMonitor.labels) | toYaml | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "partway.selectorLabels" $role | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
{{- end }}
