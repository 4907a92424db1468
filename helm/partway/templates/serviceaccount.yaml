{{- if .Values.serviceAccount.create }}
{{- $role := set (omit . "component") "component" "gateway" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "partway.serviceAccountName" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "partway.labels" $role | nindent 4 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
{{- end }}
