package header_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/gopacket/gopacket"

	"cairn/internal/header"
)

func TestSumAgreesWithGopacket(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 5000 {
		b, initial := bytes.Repeat([]byte{0xff}, round%300), uint16(random.Uint32())
		for range random.IntN(len(b) + 1) { // the ones that remain provoke carries
			b[random.IntN(len(b))] = byte(random.Uint32())
		}
		if got, want := header.Sum(b, initial), ^gopacket.FoldChecksum(gopacket.ComputeChecksum(b, uint32(initial))); got != want {
			t.Fatalf("Sum(%x, %x) = %x, want %x", b, initial, got, want)
		}
	}
}

func TestDecrementTTLForEveryChecksum(t *testing.T) {
	ip := header.IPv4{0x45, 0, 0, 20, 0, 0, 0, 0, 0, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2}
	for id := range 1 << 16 {
		ip[4], ip[5] = byte(id>>8), byte(id)
		ip[8] = 64
		ip.Seal()
		ip.DecrementTTL()
		got := [20]byte(ip)
		if ip.Seal(); got != [20]byte(ip) || ip[8] != 63 {
			t.Fatalf("got %x, want %x", got, ip)
		}
	}
}
