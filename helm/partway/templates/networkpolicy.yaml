{{- if .Values.networkPolicy.enabled }}
{{- $role := set (omit . "component") "component" "gateway" }}
{{- $policy := .Values.networkPolicy }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "partway.releaseLabels" . | nindent 6 }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [gateway, worker]}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress:
    - ports: [{port: http}]
      {{- with $policy.from }}
      from:
        {{- toYaml . | nindent 8 }}
        - podSelector:
            matchLabels:
              {{- include "partway.selectorLabels" (set (omit $ "component") "component" "test") | nindent 14 }}
      {{- end }}
    - ports: [{port: metrics}]
      {{- with $policy.metricsFrom }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
  {{- with $policy.egress }}
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- if ($.Values.clamav).enabled }}
    - ports: [{port: 3310}]
      to:
        - podSelector:
            matchLabels:
              {{- include "partway.selectorLabels" (set (omit $ "component") "component" "clamav") | nindent 14 }}
    {{- end }}
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
