# Raises an alert for a card that pays too often. From the project's root:
#   npm start -- examples/fraud/streamjob.yaml
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: fraud
spec:
  job:
    file: job.ts
    params:
      payments: examples/fraud/payments.jsonl # or kafka://...
      rules: examples/fraud/rules.jsonl
      alerts: "-"
      late: "-"
  parallelism: 2
  taskManager:
    slots: 2
