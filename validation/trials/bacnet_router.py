"""A BACnet router on BACpypes, which shares no stack with bacpypes3: python -m ... FRONT_PORT BACK_PORT

Network 5 is another BACnet/IP port. Network 7 has one-byte addresses, as MS/TP does, and station 12 on it
has an analog input and two multi-state objects.
"""

import sys

from bacpypes.app import Application
from bacpypes.appservice import ApplicationServiceAccessPoint, StateMachineAccessPoint
from bacpypes.bvllservice import AnnexJCodec, BIPSimple, UDPMultiplexer
from bacpypes.comm import bind
from bacpypes.core import run
from bacpypes.local.device import LocalDeviceObject
from bacpypes.netservice import NetworkServiceAccessPoint, NetworkServiceElement
from bacpypes.object import (
    AnalogInputObject,
    MultiStateInputObject,
    MultiStateValueObject,
    WritableProperty,
    register_object_type,
)
from bacpypes.pdu import Address, LocalBroadcast
from bacpypes.primitivedata import Unsigned
from bacpypes.service.object import ReadWritePropertyServices
from bacpypes.vlan import Network, Node


class Quiet(NetworkServiceElement):
    _startup_disabled = True  # it would announce itself


@register_object_type(vendor_id=999)
class WritableState(MultiStateValueObject):
    properties = [WritableProperty("presentValue", Unsigned)]  # noqa: RUF012


class Station(Application, ReadWritePropertyServices):
    """It has no ReadPropertyMultiple, as many small controllers do not."""

    def __init__(self, trunk):
        device = LocalDeviceObject(objectName="station", objectIdentifier=12, vendorIdentifier=999)
        super().__init__(device)
        machine, network = StateMachineAccessPoint(device), NetworkServiceAccessPoint()
        machine.deviceInfoCache = self.deviceInfoCache
        bind(Quiet(), network)
        bind(self, ApplicationServiceAccessPoint(), machine, network)
        network.bind(Node(Address(12), trunk))
        for kind, value, more in (
            (AnalogInputObject, 2.5, {"units": "kilowatts"}),
            (MultiStateInputObject, 3, {}),
            (WritableState, 1, {}),
        ):
            names = {"objectIdentifier": (kind.objectType, 1), "objectName": kind.objectType}
            self.add_object(kind(**names, presentValue=value, statusFlags=[0] * 4, **more))


def main(front, back):
    router = NetworkServiceAccessPoint()
    bind(Quiet(), router)
    for number, port in ((1, front), (5, back)):
        address, link = Address(f"127.0.0.1:{port}"), BIPSimple()
        bind(link, AnnexJCodec(), UDPMultiplexer(address, noBroadcast=True).annexJ)
        router.bind(link, number, address)
    trunk = Network(broadcast_address=LocalBroadcast())
    router.bind(Node(Address(1), trunk), 7)
    Station(trunk)
    print("ready", flush=True)
    run(spin=0.01)


if __name__ == "__main__":
    main(*sys.argv[1:])
