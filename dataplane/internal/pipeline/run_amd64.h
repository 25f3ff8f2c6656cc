// What the runs in assembly share. Each is the Go run of the same name, in
// about half the instructions, and its caller has made room in every output.
//
//	SI  the packet    R8  the UMEM      R12  past the last packet
//	DI  its result    R9  the actions   CX   the packet's size
//	BX  its action    R10 the outputs   DX   its offset in the UMEM

// BEGIN leaves the *batch in AX.
#define BEGIN \
	MOVQ  b+0(FP), AX; \
	MOVQ  batch_mem(AX), R8; \
	MOVQ  batch_actions(AX), R9; \
	MOVQ  batch_outputs(AX), R10; \
	MOVQ  batch_results(AX), DI; \
	MOVQ  batch_packets(AX), SI; \
	MOVQ  (batch_packets+8)(AX), R12; \
	IMULQ $packet__size, R12; \
	ADDQ  SI, R12

// TAKE loads the next packet, if it fits an action of this kind and these flags.
#define TAKE(kind, flags) \
	CMPQ    SI, R12; \
	JEQ     done; \
	MOVL    (DI), BX; \
	SHLQ    $6, BX; \
	ADDQ    R9, BX; \
	CMPB    action_Kind(BX), $kind; \
	JNE     done; \
	CMPB    action_Flags(BX), flags; \
	JNE     done; \
	MOVWLZX packet_size(SI), CX; \
	CMPW    CX, action_MTU(BX); \
	JHI     done; \
	MOVL    packet_at(SI), DX

#define PLAIN \
	TESTB $(255-const_tunnelled), packet_flags(SI); \
	JNE   done

// DECREMENT is IPv4.DecrementTTL. It leaves the changed word in r.
#define DECREMENT(r) \
	MOVL 8(R8)(DX*1), r; \
	ADDL $0x1ffff, r; \
	JCS  2(PC); \
	SUBL $0x10000, r; \
	MOVL r, 8(R8)(DX*1)

// SEND writes the Ethernet header, queues the frame and moves on. It changes AX,
// BX and R14.
#define SEND(swappedEtherType) \
	SUBL    $14, DX; \
	ADDL    $14, CX; \
	MOVQ    action_MACs(BX), AX; \
	MOVQ    AX, (R8)(DX*1); \
	MOVL    (action_MACs+8)(BX), AX; \
	MOVL    AX, 8(R8)(DX*1); \
	MOVW    $swappedEtherType, 12(R8)(DX*1); \
	MOVBLZX action_Port(BX), AX; \
	IMUL3Q  $output__size, AX, AX; \
	MOVQ    output_n(R10)(AX*1), BX; \
	LEAQ    1(BX), R14; \
	MOVQ    R14, output_n(R10)(AX*1); \
	SHLQ    $4, BX; \
	ADDQ    BX, AX; \
	MOVQ    DX, output_frames(R10)(AX*1); \
	MOVL    CX, (output_frames+8)(R10)(AX*1); \
	ADDQ    $packet__size, SI; \
	ADDQ    $4, DI; \
	JMP     next

// END returns the number of packets taken.
#define END \
	MOVQ b+0(FP), AX; \
	SUBQ batch_results(AX), DI; \
	SHRQ $2, DI; \
	MOVQ DI, ret+8(FP); \
	RET
