{{- /* With --reuse-values, a section that an earlier release lacked is missing. The parentheses allow that. */}}
{{- if (.Values.clamav).enabled }}
{{- $role := set (omit . "component") "component" "clamav" }}
{{- $clamav := .Values.clamav }}
{{- $config := printf "%s%s" (.Files.Get "files/clamd.conf") $clamav.extraConfig }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
data:
  clamd.conf: {{ quote $config }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
spec:
  selector:
    {{- include "partway.selectorLabels" $role | nindent 4 }}
  ports:
    - {name: clamd, port: 3310, targetPort: clamd}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
spec:
  replicas: {{ $clamav.replicaCount }}
  selector:
    matchLabels:
      {{- include "partway.selectorLabels" $role | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "partway.labels" $role | nindent 8 }}
      annotations:
        checksum/config: {{ sha256sum $config | quote }}
    spec:
      # clamd unpacks strangers' files, so it gets neither the gateway's service account nor its role.
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        # The user clamav of ClamAV's Alpine image.
        runAsUser: 100
        seccompProfile: {type: RuntimeDefault}
      {{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" }}
      {{- with get $.Values $key }}
      {{- dict $key . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      containers:
        - name: clamav
          image: {{ $clamav.image | required "clamav.image is missing. Upgrade with --reset-then-reuse-values, which adds the chart's new defaults." | quote }}
          command: [/init-unprivileged]
          # The root stays writable, because the signatures come with the image and are updated in place.
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          ports:
            - {name: clamd, containerPort: 3310}
          # The start script updates the signatures first, and loading them takes a while too.
          startupProbe:
            exec: {command: [clamdcheck.sh]}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            exec: {command: [clamdcheck.sh]}
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 6
          resources:
            {{- toYaml $clamav.resources | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/clamav/clamd.conf, subPath: clamd.conf, readOnly: true}
      volumes:
        - name: config
          configMap:
            name: {{ include "partway.fullname" . }}-clamav
{{- if .Values.networkPolicy.enabled }}
---
# clamd has no authentication, and obeys a command to shut down.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "partway.selectorLabels" $role | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: clamd}]
      from:
        - podSelector:
            matchLabels:
              {{- include "partway.releaseLabels" . | nindent 14 }}
{{- end }}
{{- end }}
