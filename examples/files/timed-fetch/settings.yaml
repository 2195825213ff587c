every: 100ms
source: file:drop?settle=0
target: log:rates
