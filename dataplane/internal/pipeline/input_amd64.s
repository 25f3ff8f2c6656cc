//go:build !purego

#include "textflag.h"
#include "input_amd64.h"

// least6 and range6 with a next header from 59 round to 57: any but ICMPv6.
LANE(leastILA, 0x000000000060dd86, 0x010000000001023b)
LANE(rangeILA, 0xffffffffff0f0000, 0xfcfffffffffcfdfe)

TEXT ·admit4AVX512(SB), NOSPLIT, $0-64
	MOVQ         mem+0(FP), R8
	MOVQ         frames_base+8(FP), SI
	MOVQ         frames_len+16(FP), CX
	MOVBLZX      port+32(FP), AX
	MOVQ         packets+40(FP), DI
	MOVQ         keys+48(FP), DX
	SHLL         $16, AX
	VPBROADCASTD AX, PORT
	BEGIN4
	MOVBLZX      eafBit+33(FP), AX
	UNMARKED

next:
	FRAMES
	ADMIT4
	PACKETS
	ADVANCE

done:
	VZEROUPPER
	MOVQ BX, ret+56(FP)
	RET

TEXT ·admit6AVX512(SB), NOSPLIT, $0-64
	MOVQ         mem+0(FP), R8
	MOVQ         frames_base+8(FP), SI
	MOVQ         frames_len+16(FP), CX
	MOVBLZX      port+32(FP), AX
	MOVQ         packets+40(FP), DI
	MOVQ         keys+48(FP), DX
	SHLL         $16, AX
	VPBROADCASTD AX, PORT
	BEGIN6
	CMPB            hasILA+33(FP), $0
	JEQ             next
	VBROADCASTI32X4 leastILA<>(SB), LEAST
	VBROADCASTI32X4 rangeILA<>(SB), RANGE

next:
	FRAMES
	ADMIT6
	PACKETS
	ADVANCE

done:
	VZEROUPPER
	MOVQ BX, ret+56(FP)
	RET
