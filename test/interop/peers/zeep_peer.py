"""Calls the services at two URLs from their WSDLs, and prints what it gets as JSON."""
import datetime
import json
import sys

import requests
import zeep
from zeep.helpers import serialize_object

session = requests.Session()
session.trust_env = False
customers, kinds = (zeep.Client(url + "?wsdl", transport=zeep.Transport(session=session)) for url in sys.argv[1:])
results = {}

for port in ["Soap11", "Soap12"]:
    service = customers.bind("CustomerService", port)
    found = service.GetCustomer(7, _soapheaders={"Trace": "T1"})
    try:
        fault = service.GetCustomer(8)
    except zeep.exceptions.Fault as error:
        fault = [error.message, error.code.split(":")[-1], error.detail[0].text]
    results[port] = {"found": found, "fault": fault, "oneWay": service.NoteVisit(7)}

results["echoed"] = kinds.bind("Kinds", "Documents").Echo(
    text="<Grüße> & 🐑",
    flag=True,
    ratio=0.5,
    big=2**53 + 1,
    day=datetime.date(2030, 1, 31),
    blob=b"\x00\xff",
    item=[{"name": "007", "count": 2, "code": 'a"b'}],
)
results["sum"] = kinds.bind("Kinds", "Calls").Add(1, 2)
results["echoed"]["big"] = str(results["echoed"]["big"])
print(json.dumps(serialize_object(results), default=str))
