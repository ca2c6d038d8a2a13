apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "tidemark.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "tidemark.labels" . | nindent 4 }}
spec:
  # Jobs run and recover without the operator, so one replica with a short gap is enough.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels: {{- include "tidemark.labels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "tidemark.labels" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "tidemark.name" . }}
      {{- with pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- range $field, $value := . }}
      {{- if $value }}
      {{ $field }}: {{- toYaml $value | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: operator
          image: {{ include "tidemark.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command:
            - tidemark
            - operator
            - --port=8080
            - {{ print "--image=" (include "tidemark.image" .) | quote }}
            {{- range .Values.watchNamespaces }}
            - --namespace={{ . }}
            {{- end }}
          ports:
            - name: http
              containerPort: 8080
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{- toYaml .Values.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
