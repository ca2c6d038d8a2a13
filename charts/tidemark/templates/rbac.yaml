apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "tidemark.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "tidemark.labels" . | nindent 4 }}
{{- $kind := empty .Values.watchNamespaces | ternary "ClusterRole" "Role" }}
{{- range $namespace := .Values.watchNamespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ include "tidemark.name" $ }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "tidemark.labels" $ | nindent 4 }}
rules:
  - apiGroups: [tidemark.dev]
    resources: [streamjobs]
    verbs: [list, watch, patch]
  - apiGroups: [tidemark.dev]
    resources: [streamjobs/status]
    verbs: [patch]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [services, configmaps]
    verbs: [list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  # Each job's own token. The operator reads no other Secret, and cannot list them.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ include "tidemark.name" $ }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "tidemark.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ include "tidemark.name" $ }}
subjects:
  - kind: ServiceAccount
    name: {{ include "tidemark.name" $ }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}
