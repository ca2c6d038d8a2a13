# Copies a bank's HTTP feed, exactly once. From the project's root, start a made-up bank, and then the job:
#   npx node examples/custom-source/bank.ts
#   npm start -- examples/custom-source/streamjob.yaml
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: custom-source
spec:
  job:
    file: job.ts
    params:
      feed: http://127.0.0.1:9100
      output: "-"
  parallelism: 2
  taskManager:
    slots: 2
