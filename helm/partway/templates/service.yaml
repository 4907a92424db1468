{{- $role := set (omit . "component") "component" "gateway" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "partway.selectorLabels" $role | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.service.port }}, targetPort: http}
