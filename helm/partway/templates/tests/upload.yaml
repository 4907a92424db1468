{{- $role := set (omit . "component") "component" "test" }}
{{- $settings := pick .Values.settings "jwtIssuer" "jwtAudience" "allowAnonymous" "socketPath" "socketNamespace" "socketParser" }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "partway.metadata" $role | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "partway.podBasics" . | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 240
  containers:
    - name: upload
      {{- include "partway.containerBasics" . | nindent 6 }}
      command:
        - node
        - --input-type=module
        - --eval
        - |
          {{- .Files.Get "files/upload-test.js" | nindent 10 }}
      env:
        - name: PARTWAY_URL
          value: http://{{ include "partway.fullname" . }}:{{ .Values.service.port }}{{ include "partway.prefix" . }}
        - name: FILE_SIZE
          value: {{ int64 .Values.test.fileSize | quote }}
        {{- include "partway.env" (dict "settings" $settings "secrets" (pick .Values.secrets "jwtSecret" "testToken")) | trim | nindent 8 }}
      resources:
        requests: {cpu: 100m, memory: 256Mi}
        limits: {memory: 256Mi}
