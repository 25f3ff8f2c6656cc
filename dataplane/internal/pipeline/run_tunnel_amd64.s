//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "run_amd64.h"

// LOOK_AHEAD prefetches a later packet's action. The results have room to be
// read past their end.
#define LOOK_AHEAD \
	MOVL       (4*const_lookAhead)(DI), AX; \
	SHLQ       $6, AX; \
	PREFETCHT0 (R9)(AX*1)

// ADMIT is admitRun for one packet. It leaves the outer TTL in R14 and the outer
// traffic class in R15, and goes on at outer. The rarer cases are in ADMIT_REST,
// out of line.
#define ADMIT \
	CMPB    packet_flags(SI), $0; \
	JNE     readmitted; \
	CMPB    (R8)(DX*1), $0x60; \
	JCC     inner6; \
	MOVBLZX 1(R8)(DX*1), R15; \
	DECREMENT(R14); \
	MOVBLZX R14, R14

#define ADMIT_REST \
inner6: \
	MOVBLZX 7(R8)(DX*1), R14; \
	DECL    R14; \
	MOVB    R14, 7(R8)(DX*1); \
	MOVL    (R8)(DX*1), R15; \
	BSWAPL  R15; \
	SHRL    $20, R15; \
	MOVBLZX R15, R15; \
	JMP     outer; \
readmitted: \
	CMPB    packet_flags(SI), $const_tunnelled; \
	JNE     done; \
	MOVL    packet_ref(SI), AX; \
	CMPL    AX, action_Ref(BX); \
	JEQ     done; \
	ANDL    action_Ref(BX), AX; \
	TESTL   $const_peerInward, AX; \
	JNE     done; \
	MOVBLZX packet_outerTOS(SI), R15; \
	MOVBLZX packet_outerTTL(SI), R14; \
	TESTL   R14, R14; \
	JNE     outer

// CARRIER puts the outer protocol in the second byte of R14, and prepends the
// UDP header if the flags in R13 ask for one. It goes on at carried.
#define CARRIER \
	TESTB   $const_flagUDP, R13; \
	JNE     udp; \
	ORL     $(4<<8), R14; \
	CMPB    (R8)(DX*1), $0x60; \
	JCS     carried; \
	ADDL    $((41-4)<<8), R14; \
	JMP     carried; \
udp: \
	SUBL    $8, DX; \
	ADDL    $8, CX; \
	ORL     $(17<<8), R14; \
	MOVWLZX action_RemotePort(BX), AX; \
	ORL     $(8060<<16), AX; \
	SHLQ    $16, AX; \
	ADDQ    CX, AX; \
	SHLQ    $16, AX; \
	BSWAPQ  AX; \
	MOVQ    AX, (R8)(DX*1)

// Header words are built in wire order, so that the checksum needs no swap. R11
// is the last identification.
TEXT ·tunnel4AMD64(SB), NOSPLIT, $8-16
	BEGIN
	MOVBLZX batch_flags(AX), R13
	MOVQ    batch_ids(AX), AX
	MOVL    idSource_last(AX), R11
	MOVL    idSource_step(AX), AX
	MOVL    AX, step-8(SP)

next:
	TAKE(const_kindTunnel, R13)
	LOOK_AHEAD
	ADMIT

outer:
	CARRIER

carried:
	// R15 becomes the header's first word, and AX its second.
	SUBL   $20, DX
	ADDL   $20, CX
	MOVL   CX, AX
	BSWAPL AX
	SHLL   $8, R15
	LEAL   0x45(R15)(AX*1), R15
	MOVL   R15, (R8)(DX*1)
	MOVL   $0x00400000, AX // DF
	CMPL   CX, $1280
	JHI    seal
	ADDL   step-8(SP), R11
	MOVL   R11, AX
	BSWAPL AX
	SHRL   $16, AX

seal:
	MOVL    AX, 4(R8)(DX*1)
	ADDL    AX, R15
	MOVWLZX action_Delta(BX), AX
	BSWAPL  AX // leaves the carry
	ADCL    AX, R15
	ADCL    R14, R15
	ADCL    $0, R15
	RORXL   $16, R15, AX
	ADDL    R15, AX
	NOTL    AX
	MOVW    R14, AX
	MOVL    AX, 8(R8)(DX*1)
	MOVL    (action_Source+12)(BX), AX
	MOVL    AX, 12(R8)(DX*1)
	MOVL    (action_Remote+12)(BX), AX
	MOVL    AX, 16(R8)(DX*1)
	SEND(0x0008)
	ADMIT_REST

done:
	MOVQ b+0(FP), AX
	MOVQ batch_ids(AX), BX
	MOVL R11, idSource_last(BX)
	END

// R11 walks the flows' hashes.
TEXT ·tunnel6AMD64(SB), NOSPLIT, $0-16
	BEGIN
	MOVBLZX batch_flags(AX), R13
	MOVQ    batch_hashes(AX), R11

next:
	TAKE(const_kindTunnel, R13)
	LOOK_AHEAD
	ADMIT

outer:
	CARRIER

carried:
	SUBL    $40, DX
	MOVL    (R11), AX
	ADDQ    $4, R11
	ANDL    $0xfffff, AX
	CMPL    AX, $1
	ADCL    $(6<<28), AX // a label of 0 becomes 1
	SHLL    $20, R15
	ORL     R15, AX
	SHLQ    $16, AX
	ADDQ    CX, AX
	SHLQ    $16, AX
	ADDQ    R14, AX
	BSWAPQ  AX
	MOVQ    AX, (R8)(DX*1)
	MOVOU   action_Source(BX), X0
	MOVOU   X0, 8(R8)(DX*1)
	MOVOU   action_Remote(BX), X0
	MOVOU   X0, 24(R8)(DX*1)
	ADDL    $40, CX
	SEND(0xdd86)
	ADMIT_REST

done:
	END
