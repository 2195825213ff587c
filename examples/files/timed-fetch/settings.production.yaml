every: 5m
source: file:/srv/rates?doneFile=ready
target: queue:rates
