{{- if .Values.podDisruptionBudget.enabled }}
{{- $role := set (omit . "component") "component" "gateway" }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  # An outage of Redis or S3 makes every pod unready, and must not block the draining of a machine.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "partway.selectorLabels" $role | nindent 6 }}
{{- end }}
