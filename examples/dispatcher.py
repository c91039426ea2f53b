"""Leads the election "dispatcher", and meanwhile claims pallets: KSET_HTTP=127.0.0.1:7100 python3 dispatcher.py NAME"""
import json, os, sys, time
from http.client import HTTPConnection


def call(method, path, value=None, timeout=None):
    node = HTTPConnection(os.environ["KSET_HTTP"], timeout=timeout)
    node.request(method, "/v1/" + path, json.dumps(value), {"Content-Type": "application/json"})
    answer = json.load(node.getresponse())
    if "error" in answer:
        raise RuntimeError(answer["message"])
    return answer


name = sys.argv[1]
lease = "leases/" + call("POST", "elections/dispatcher/leases?ttl=5s", name)["lease"]  # waits until it leads
try:
    for pallet in ["pallet-1", "pallet-2", "pallet-3"]:
        claim = call("POST", f"claims/pallets/{pallet}?key={name}&timeout=30s", name)
        asked = time.monotonic()  # a lease counts from before it was asked for
        held = call("PUT", lease, timeout=5)
        if time.monotonic() > asked + held["valid_ms"] / 1000:
            sys.exit("the lease has run out")
        if claim["mine"]:
            print(f"{name} moves {pallet} with token {held['token']}")
        else:
            print(f"{pallet} belongs to {claim['value']}")
finally:
    call("DELETE", lease, timeout=5)  # the next leader need not wait for the lease to run out
