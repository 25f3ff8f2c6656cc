// The checks of the input stage, for frames and for packets inside tunnels.
//
// A descriptor, a packet and an IPv6 key are each 16 bytes, so a vector holds
// four of any of them, and each frame is checked inside its own 16-byte lane.
// The constants below are one lane each, least significant byte first; in a
// shuffle, 0x80 gives zero.

#define LANE(name, low, high) \
	DATA name<>+0(SB)/8, $low; \
	DATA name<>+8(SB)/8, $high; \
	GLOBL name<>(SB), RODATA|NOPTR, $16

// The least value of each byte from the EtherType on, and how far above that
// it may be. Byte 15 stands for the first of the destination address.
LANE(least4, 0x0000000000450008, 0x0101000000020000)
LANE(range4, 0xffffffffff000000, 0xdedefffffffdffff)
LANE(least6, 0x000000000060dd86, 0x0100000000010200)
LANE(range6, 0xffffffffff0f0000, 0xfcfffffffffcfdff)

// Shuffles: the length field into words 1 and 2, the two 16-bit words that
// precede the identification, and the addresses in host order.
LANE(length4, 0x8080040580808080, 0x8080808080800405)
LANE(length6, 0x8080060780808080, 0x8080808080800607)
LANE(leading, 0x8080050480800302, 0x8080808080808080)
LANE(key4, 0x808080800c0d0e0f, 0x0c80808080808080)
LANE(key6, 0x0001020304050607, 0x08090a0b0c0d0e0f)

#define LEAST    Z16
#define RANGE    Z17
#define LENGTH   Z18
#define KEY      Z19
#define ETHERNET Z20
#define PORT     Z21
#define SMALLEST Z22
#define WORD0    K4
#define WORD1    K5
#define WORD2    K6
#define BYTE15   K7

#define SPLAT(value, vector) MOVL $value, AX; VPBROADCASTD AX, vector
#define MASK(value, k) MOVQ $value, AX; KMOVQ AX, k

// BEGIN takes the number of frames in CX.
#define BEGIN \
	SPLAT(14, ETHERNET); \
	MASK(0x1111, WORD0); \
	MASK(0x2222, WORD1); \
	MASK(0x4444, WORD2); \
	MASK(0x8000800080008000, BYTE15); \
	ANDQ $-4, CX; \
	XORL BX, BX

// FRAMES reads four descriptors or packets into Z0 and their offsets into R10
// to R13, or goes to done if there are no more.
#define FRAMES \
	CMPQ      BX, CX; \
	JEQ       done; \
	VMOVDQU64 (SI), Z0; \
	MOVL      0(SI), R10; \
	MOVL      16(SI), R11; \
	MOVL      32(SI), R12; \
	MOVL      48(SI), R13

// PACKETS turns four descriptors into packets: offset, size and port, then zeros.
#define PACKETS \
	VPADDD.Z ETHERNET, Z0, WORD0, Z0; \
	VPORD    PORT, Z4, WORD1, Z0

// ADVANCE writes the four packets in Z0, and goes to next.
#define ADVANCE \
	VMOVDQU64 Z0, (DI); \
	ADDQ      $64, SI; \
	ADDQ      $64, DI; \
	ADDQ      $4, BX; \
	JMP       next

// READ fills each lane with 16 bytes of its frame. Plain loads are several
// times cheaper than a gather.
#define READ(offset, x, z) \
	VMOVDQU      offset(R8)(R10*1), x; \
	VINSERTI32X4 $1, offset(R8)(R11*1), z, z; \
	VINSERTI32X4 $2, offset(R8)(R12*1), z, z; \
	VINSERTI32X4 $3, offset(R8)(R13*1), z, z

// CHECK takes the bytes to test in Z3 and the packets' sizes in Z4, and adds
// every fault to K1.
#define CHECK \
	VPSUBB  LEAST, Z3, Z5; \
	VPCMPUB $6, RANGE, Z5, K2; \
	KORQ    K2, K1, K1; \
	VPCMPUD $1, SMALLEST, Z4, WORD1, K2; \
	VPADDD  ETHERNET, Z4, Z5; \
	VPCMPUD $6, Z0, Z5, WORD2, K3; \
	KORQ    K3, K2, K2; \
	KORTESTQ K2, K1

#define BEGIN4 \
	BEGIN; \
	VBROADCASTI32X4 least4<>(SB), LEAST; \
	VBROADCASTI32X4 range4<>(SB), RANGE; \
	VBROADCASTI32X4 length4<>(SB), LENGTH; \
	VBROADCASTI32X4 key4<>(SB), KEY; \
	VBROADCASTI32X4 leading<>(SB), Z23; \
	SPLAT(20, SMALLEST); \
	SPLAT(0xffff, Z24); \
	SPLAT(0x7f7f7f7f, Z25); \
	SPLAT(0xa9a9a9a9, Z26); \
	MOVQ $0xc000c000c000c000, R9

// UNMARKED takes eafBit in AX, and takes it from the range of the flags' byte.
#define UNMARKED \
	VPBROADCASTD.Z AX, WORD2, Z0; \
	VPXORD         Z0, RANGE, RANGE

// ADD4 leaves in Z5 the sum of each header's ten words, folded once.
#define ADD4 \
	VPSHUFB Z23, Z1, Z5; \
	VPANDD  Z24, Z2, Z6; \
	VPSRLD  $16, Z2, Z7; \
	VPADDD  Z6, Z5, Z5; \
	VPADDD  Z7, Z5, Z5; \
	VPSHUFD $0x4e, Z5, Z6; \
	VPADDD  Z6, Z5, Z5; \
	VPSHUFD $0xb1, Z5, Z6; \
	VPADDD  Z6, Z5, Z5; \
	VPANDD  Z24, Z5, Z6; \
	VPSRLD  $16, Z5, Z5; \
	VPADDD  Z6, Z5, Z5

// SUM4 marks in K1 the headers whose words do not sum to all ones.
#define SUM4 ADD4; VPCMPUD $4, Z24, Z5, K1

// ADMIT4 and ADMIT6 take the frames' lengths in word 2 of Z0. They go to done if
// anything is unusual, and else write the keys at DX and leave the packets'
// sizes in Z4. Z25 and Z26 stand for 127/8, and for 169/8, which has 169.254/16.
#define ADMIT4 \
	READ(12, X1, Z1); \
	READ(18, X2, Z2); \
	SUM4; \
	VPSHUFB     KEY, Z2, Z2; \
	VPBLENDMB   Z2, Z1, BYTE15, Z3; \
	VPCMPEQB    Z25, Z3, K2; \
	VPCMPEQB    Z26, Z3, K3; \
	KORQ        K3, K2, K2; \
	KMOVQ       K2, AX; \
	TESTQ       R9, AX; \
	JNE         done; \
	VPSHUFB     LENGTH, Z1, Z4; \
	CHECK; \
	JNE         done; \
	VPCOMPRESSD Z2, WORD0, Z2; \
	VMOVDQU     X2, (DX)(BX*4)

#define BEGIN6 \
	BEGIN; \
	VBROADCASTI32X4 least6<>(SB), LEAST; \
	VBROADCASTI32X4 range6<>(SB), RANGE; \
	VBROADCASTI32X4 length6<>(SB), LENGTH; \
	VBROADCASTI32X4 key6<>(SB), KEY; \
	SPLAT(41, SMALLEST); \
	SPLAT(40, Z23); \
	KXORQ K1, K1, K1

#define ADMIT6 \
	READ(12, X1, Z1); \
	READ(38, X2, Z2); \
	VPSLLDQ   $15, Z2, Z3; \
	VPBLENDMB Z3, Z1, BYTE15, Z3; \
	VPSHUFB   LENGTH, Z1, Z4; \
	VPADDD    Z23, Z4, Z4; \
	CHECK; \
	JNE       done; \
	VPSHUFB   KEY, Z2, Z2; \
	VMOVDQU64 Z2, (DX); \
	ADDQ      $64, DX
