{{/* s3Bucket gives S3_BUCKET. */}}
{{- define "partway.upperSnake" -}}
{{- regexReplaceAll "[A-Z]" . "_${0}" | upper -}}
{{- end }}

{{/* Takes `settings` and `secrets`, as in the values, and gives a container's variables. */}}
{{- define "partway.env" -}}
{{- range $name, $value := .settings }}
{{- if kindIs "slice" $value }}{{ $value = join "," $value }}{{ end }}
{{- /* As JSON, since Go would print a large number as 1e+07. */}}
{{- if not (kindIs "string" $value) }}{{ $value = toJson $value }}{{ end }}
- name: PARTWAY_{{ include "partway.upperSnake" $name }}
  {{- /* Kubernetes would expand $(NAME). */}}
  value: {{ replace "$" "$$" $value | quote }}
{{- end }}
{{- range $name, $reference := .secrets }}
{{- if $reference }}
- name: {{ if not (hasPrefix "aws" $name) }}PARTWAY_{{ end }}{{ include "partway.upperSnake" $name }}
  valueFrom:
    secretKeyRef:
      {{- toYaml $reference | nindent 6 }}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes a role. */}}
{{- define "partway.nodeEnv" -}}
{{- $values := .Values -}}
{{- $settings := deepCopy $values.settings -}}
{{- $_ := merge $settings (dict "host" "0.0.0.0" "port" 8080 "metricsPort" 9464 "dataDir" "/data") -}}
{{- $_ = set $settings "runJobs" (eq (include "partway.runsJobs" .) "true") -}}
{{- range $name, $file := include "partway.redisTlsFiles" . | fromYaml -}}
{{- $_ = set $settings (print $name "File") $file -}}
{{- end -}}
{{- if and (or $values.ingress.enabled $values.httpRoute.enabled) (not (hasKey $settings "trustProxy")) -}}
{{- $_ = set $settings "trustProxy" 1 -}}
{{- end -}}
{{- /* nginx takes a 104 for the final response, and the upload then hangs. */ -}}
{{- if and $values.ingress.enabled (contains "nginx" (toString $values.ingress.className)) (not (hasKey $settings "interimResponses")) -}}
{{- $_ = set $settings "interimResponses" false -}}
{{- end -}}
{{- if ($values.clamav).enabled -}}
{{- $_ = merge $settings (dict "clamdUrl" (printf "tcp://%s-clamav:3310" (include "partway.fullname" .)) "clamdMaxSize" "100MiB") -}}
{{- end -}}
{{- include "partway.env" (dict "settings" $settings "secrets" (omit $values.secrets "redisCa" "redisCert" "redisKey" "testToken")) -}}
{{- range $store, $keys := $values.storeSecrets }}
{{- range $name, $reference := $keys }}
- name: PARTWAY_STORE_{{ upper $store | replace "-" "_" }}_{{ include "partway.upperSnake" $name }}
  valueFrom:
    secretKeyRef:
      {{- toYaml $reference | nindent 6 }}
{{- end }}
{{- end }}
{{- with $values.extraEnv }}
{{ toYaml . }}
{{- end -}}
{{- end }}

{{/* Takes a role. */}}
{{- define "partway.runsJobs" -}}
{{- or (eq .component "worker") (not .Values.workers.enabled) -}}
{{- end }}

{{/* The path of the mounted file for each of Redis's TLS secrets that is set. */}}
{{- define "partway.redisTlsFiles" -}}
{{- range $name, $file := dict "redisCa" "redis/ca.pem" "redisCert" "redis-cert/cert.pem" "redisKey" "redis-key/key.pem" }}
{{- if get $.Values.secrets $name }}
{{ $name }}: /etc/partway/{{ $file }}
{{- end }}
{{- end }}
{{- end }}

{{- define "partway.hasRedis" -}}
{{- if or .Values.settings.redisUrl .Values.secrets.redisUrl }}true{{ end -}}
{{- end }}
