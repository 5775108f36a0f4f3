{{- range $component := list "mapperd" "synapse" }}
{{- $self := list $ $component }}
{{- $values := get $.Values $component }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  replicas: {{ $values.replicas }}
  minReadySeconds: 2
  strategy:
    {{- include "archipelago.surge" $ | nindent 4 }}
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "archipelago.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "archipelago.pod" (dict "root" $ "account" "discovery" "placement" $values "priority" "others") | nindent 6 }}
      {{- include "archipelago.spread" $self | nindent 6 }}
      containers:
        - {{ include "archipelago.service" $self | indent 10 | trim }}
            {{- if eq $component "mapperd" }}
            - --name=$(POD_NAME)
            - --gc-interval={{ int64 $values.gcIntervalSeconds }}
            {{- end }}
          {{- include "archipelago.confined" $ | nindent 10 }}
          resources:
            {{- toYaml $values.resources | nindent 12 }}
          volumeMounts:
            {{- include "archipelago.mounts" $ | nindent 12 }}
      volumes:
        {{- include "archipelago.volumes" $ | nindent 8 }}
{{- end }}
