apiVersion: v2
name: tidemark
description: The Tidemark operator, which runs stateful stream jobs exactly once
type: application
version: 0.1.0
appVersion: 0.1.0
