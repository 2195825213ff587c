# Paths start from the folder in which drover runs. Override one with --set inbox=... or ORDERS_INBOX.
inbox: inbox
out: out
catalog: topology/samples/products.csv
# The archive's password has no default: set ORDERS_PASSWORD.
