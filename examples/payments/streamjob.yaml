# Counts and sums payments for each merchant and minute. From the project's root:
#   npm start -- examples/payments/streamjob.yaml --param output=totals
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: payments
spec:
  job:
    file: job.ts
    params:
      input: examples/payments/payments.jsonl # or a CSV file, a folder, s3://... or kafka://...
      output: "-" # standard output, or a folder, s3://... or kafka://...
  parallelism: 2
  taskManager:
    slots: 1
