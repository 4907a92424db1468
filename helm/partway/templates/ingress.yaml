{{- if .Values.ingress.enabled }}
{{- $role := set (omit . "component") "component" "gateway" }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
  {{- with .Values.ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .Values.ingress.tls }}
  tls:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  rules:
    {{- range .Values.ingress.hosts }}
    - host: {{ quote . }}
      http:
        paths:
          - path: {{ include "partway.prefix" $ | default "/" | quote }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "partway.fullname" $ }}
                port: {name: http}
    {{- end }}
{{- end }}
