// Package vm tests what the build machine's own kernel cannot, in an emulated
// machine with a recent Linux: zero-copy AF_XDP on virtio-net, pktgen, and
// the exchange of packets with the kernel's own ILA.
// The tests have the build tag vm; `make test-vm` runs them.
package vm
