"""Reads an envelope on stdin as the input of an operation, by the WSDL alone, and prints its values as JSON."""
import json
import sys

import zeep
from lxml import etree
from zeep.helpers import serialize_object

wsdl, port, operation = sys.argv[1:]
service = next(iter(zeep.Client(wsdl).wsdl.services.values()))
binding = service.ports[port].binding
envelope = etree.fromstring(sys.stdin.buffer.read())
assert etree.QName(envelope).namespace == binding.nsmap["soap-env"]
print(json.dumps(serialize_object(binding.get(operation).input.deserialize(envelope)), default=str))
