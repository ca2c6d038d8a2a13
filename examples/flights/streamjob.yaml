# Departures and mean delay for each airport and day. From the project's root:
#   npm start -- examples/flights/streamjob.yaml --param output=days
# The flights are from the US Bureau of Transportation Statistics, by way of the npm package vega-datasets.
apiVersion: tidemark.dev/v1
kind: StreamJob
metadata:
  name: flights
spec:
  job:
    file: job.ts
    params:
      input: node_modules/vega-datasets/data/flights-20k.json # or a CSV file, or kafka://...
      output: "-" # standard output, or a folder, s3://... or kafka://...
  parallelism: 2
