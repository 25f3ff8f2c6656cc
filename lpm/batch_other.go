//go:build !amd64 || purego

package lpm

func (v *View4) batch(addrs, out []uint32)          { v.portableBatch(addrs, out) }
func (v *View6) batch(addrs []Addr6, out []uint32)  { v.portableBatch(addrs, out) }
func (v *ExactView) batch(keys []Key, out []uint32) { v.portableBatch(keys, out) }
