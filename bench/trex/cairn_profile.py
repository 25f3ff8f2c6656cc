"""What Cairn's stateless profiles share: one bounded burst of UDP packets."""

import argparse
import ipaddress

from trex_stl_lib.api import (
    IP,
    UDP,
    CTRexVmInsFixHwCs,
    Ether,
    IPv6,
    STLPktBuilder,
    STLScVmRaw,
    STLStream,
    STLTXSingleBurst,
    STLVmFixChecksumHw,
    STLVmFixIpv4,
    STLVmFlowVar,
    STLVmWrFlowVar,
)

FCS = 4  # bytes that the port appends


class Profile:
    """Sends to random destinations from first to last.

    Four bytes of the address vary: all of an IPv4 one, or the sixth and
    seventh groups of an IPv6 one. ILA's checksum mapping needs the eighth.
    """

    def __init__(self, first, last):
        self.first, self.last = ipaddress.ip_address(first), ipaddress.ip_address(last)
        self.offset = 0 if self.first.version == 4 else 10

    def varying(self, address):
        return int.from_bytes(address.packed[self.offset : self.offset + 4], "big")

    def get_streams(self, tunables=(), **_):
        # MAC addresses are left to TRex's port configuration.
        if self.first.version == 4:
            layer, ip = "IP", IP(src="192.0.2.2", dst=str(self.first))
            udp = UDP(sport=49152, dport=9, chksum=0)
            checksum = STLVmFixIpv4(offset=layer)
        else:
            layer, ip = "IPv6", IPv6(src="2001:db8:1::2", dst=str(self.first))
            udp = UDP(sport=49152, dport=9)
            checksum = STLVmFixChecksumHw(l3_offset=layer, l4_offset="UDP", l4_type=CTRexVmInsFixHwCs.L4_TYPE_UDP)
        headers = Ether() / ip / udp
        least = max(64, len(headers) + FCS)

        parser = argparse.ArgumentParser()
        parser.add_argument("--size", type=int, default=least, help="frame size with the FCS")
        parser.add_argument("--count", type=int, default=1000000, help="packets in all")
        parser.add_argument("--pps", type=int, default=100000, help="packets a second")
        args = parser.parse_args(tunables)
        if args.size < least or args.count < 1 or args.pps < 1:
            parser.error("give a size of at least %d, and a count and rate of at least 1" % least)

        low, high = self.varying(self.first), self.varying(self.last)
        engine = STLScVmRaw(
            [
                STLVmFlowVar(name="dst", min_value=low, max_value=high, size=4, op="random"),
                STLVmWrFlowVar(fv_name="dst", pkt_offset=layer + ".dst", offset_fixup=self.offset),
                checksum,
            ]
        )
        packet = headers / bytes(args.size - FCS - len(headers))
        mode = STLTXSingleBurst(total_pkts=args.count, pps=args.pps)
        return [STLStream(packet=STLPktBuilder(pkt=packet, vm=engine), mode=mode)]
