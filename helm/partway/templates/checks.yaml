{{- /* Renders nothing. It refuses values that would give an open, lossy or crashing gateway. */ -}}
{{- $values := .Values -}}
{{- $settings := $values.settings -}}
{{- $secrets := $values.secrets -}}
{{- $given := list -}}
{{- $problems := list -}}

{{- range $name, $reference := $secrets -}}
{{- if $reference }}{{ $given = append $given $name }}{{ end -}}
{{- end -}}
{{- range $name, $value := $settings -}}
{{- if and $value (has $name $given) -}}
{{- $problems = printf "%s is in both settings and secrets. Keep one." $name | append $problems -}}
{{- end -}}
{{- if $value }}{{ $given = append $given $name }}{{ end -}}
{{- end -}}

{{- if not (or (has "jwtSecret" $given) (has "jwksUrl" $given) (has "allowAnonymous" $given)) -}}
{{- $problems = append $problems "There is no authentication, so anyone could upload. Set secrets.jwtSecret or settings.jwksUrl; or, if that is what you want, settings.allowAnonymous." -}}
{{- end -}}

{{- if not (has "redisUrl" $given) -}}
{{- if or (gt (int $values.replicaCount) 1) $values.autoscaling.enabled $values.workers.enabled -}}
{{- $problems = append $problems "Several replicas, autoscaling and workers need Redis. Set secrets.redisUrl or settings.redisUrl, or run one pod with replicaCount=1." -}}
{{- end -}}
{{- if not (or $settings.s3Bucket $settings.defaultStore $values.persistence.existingClaim) -}}
{{- $problems = append $problems "Files would be lost with the pod. Set settings.s3Bucket, or persistence.existingClaim." -}}
{{- end -}}
{{- else if $values.persistence.existingClaim -}}
{{- $problems = append $problems "With Redis nothing is kept on disk. Remove persistence.existingClaim." -}}
{{- end -}}

{{- $needs := dict "redisUrl" (ternary "defaultStore" "s3Bucket" (has "defaultStore" $given)) "defaultStore" "stores" "jwksUrl" "jwtAudience" "redisCa" "redisUrl" "redisCert" "redisUrl" "redisKey" "redisCert" "webhookUrl" "webhookSecret" "startHookUrl" "webhookSecret" "finishHookUrl" "webhookSecret" "awsAccessKeyId" "awsSecretAccessKey" "awsSecretAccessKey" "awsAccessKeyId" -}}
{{- range $name, $needed := $needs -}}
{{- if and (has $name $given) (not (has $needed $given)) -}}
{{- $problems = printf "%s needs %s. Set that too." $name $needed | append $problems -}}
{{- end -}}
{{- end -}}

{{- if regexMatch "@|sentinelPassword" ($settings.redisUrl | default "") -}}
{{- $problems = append $problems "settings.redisUrl holds a password. Put the URL in a Secret, and name that in secrets.redisUrl." -}}
{{- end -}}
{{- if and $values.autoscaling.enabled (gt (int $values.autoscaling.minReplicas) (int $values.autoscaling.maxReplicas)) -}}
{{- $problems = append $problems "autoscaling.minReplicas is over autoscaling.maxReplicas." -}}
{{- end -}}
{{- if and ($values.clamav).enabled $settings.clamdUrl -}}
{{- $problems = append $problems "clamav.enabled runs a clamd, and settings.clamdUrl names another. Keep one." -}}
{{- end -}}
{{- if and $values.ingress.enabled (not $values.ingress.hosts) -}}
{{- $problems = append $problems "ingress.enabled needs ingress.hosts." -}}
{{- end -}}
{{- if and $values.httpRoute.enabled (not $values.httpRoute.parentRefs) -}}
{{- $problems = append $problems "httpRoute.enabled needs httpRoute.parentRefs, which names your Gateway." -}}
{{- end -}}

{{- if $problems }}{{ fail (printf "\n- %s" (join "\n- " $problems)) }}{{ end -}}
