//go:build !amd64 || purego

package pipeline

import (
	"cairn/internal/fib"
	"cairn/ringbuf"
)

const hasAssembly = false

func (p *Pipeline) admitFast(uint8, []ringbuf.Desc) int { return 0 }

func (p *Pipeline) sendFast([]packet, []uint32, *fib.Action, bool) int { return 0 }

func (p *Pipeline) admitEAFFast(uint8, []ringbuf.Desc) int { return 0 }

func (p *Pipeline) transitFast([]packet, []uint32) int { return 0 }

func (p *Pipeline) hashFast([]packet, []uint32) int { return 0 }

func (p *Pipeline) findOuterFast([]packet, []uint32) int { return 0 }

func (p *Pipeline) offerInnerFast([]packet, []uint32, uint32) (int, *uint) { return 0, nil }

func measureAVX512([]ringbuf.Desc) (total, least uint32) { return 0, 0 }
