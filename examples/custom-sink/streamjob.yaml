# Writes made-up entries to SQLite, exactly once. It needs Node 24. From the project's root:
#   npm start -- examples/custom-sink/streamjob.yaml
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: custom-sink
spec:
  job:
    file: job.ts
    params:
      database: ledger.db
      count: "10000"
  parallelism: 2
  taskManager:
    slots: 2
  checkpoint:
    interval: 1s
