# The operator's image, and that of every job that names none. Build it from the project's Dockerfile.
image:
  repository: tidemark
  # The chart's appVersion, if empty.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The namespaces whose StreamJobs the operator runs. If empty, all of them.
# With a list, the operator gets a Role in each and no rights anywhere else.
watchNamespaces: []

resources:
  requests:
    cpu: 50m
    memory: 192Mi
  limits:
    memory: 512Mi

podAnnotations:
  prometheus.io/scrape: "true"
  prometheus.io/port: "8080"
nodeSelector: {}
tolerations: []
affinity: {}
