# The running average of the numbers that you type. Start `nc -lk 9000`, and then, from the project's root:
#   npm start -- examples/average/streamjob.yaml
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: average
spec:
  job:
    file: job.ts
    params:
      input: tcp://127.0.0.1:9000
      output: "-"
  parallelism: 1
