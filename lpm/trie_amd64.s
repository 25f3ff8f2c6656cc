//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// These mirror View6.portableBatch, sixteen lookups to a vector. A batch is up to four
// groups of sixteen, which take each level in turn so that their cache misses
// overlap. Between levels a group rests on the stack: its entries, then the
// unused bits of its addresses as one or four vectors of 32-bit words.
//
//	R8  the root      R10  the first group    BX  this group
//	R9  the arena     R11  past the last      R12 a bit for each lookup
#define ENTRIES 0
#define WORD0   64
#define WORD1   128
#define WORD2   192
#define WORD3   256
#define INDEX   128
#define BIT     192
#define GROUP4  256
#define GROUP6  320

#define MAXVALUE   Z16
#define DROP       Z17
#define LOGWIDTH   Z18
#define VALUEMASK  Z19
#define FALLBACK   Z20
#define ONE        Z21
#define EIGHT      Z22
#define LOW5       Z23
#define LOW8       Z24
#define FIRSTARRAY Z25
#define SPREAD     Z26

// By shape: the shift that leaves an array's index of a 32-bit window, the log
// of an entry's width in bits, and the shift that makes a mask of that width.
// Other nodes read as arrays of one 32-bit entry.
DATA shapes<>+0(SB)/8, $0x181a1c1e20202020
DATA shapes<>+8(SB)/8, $0x181a1c1e181a1c1e
DATA shapes<>+16(SB)/8, $0x0303030305050505
DATA shapes<>+24(SB)/8, $0x0505050504040404
DATA shapes<>+32(SB)/8, $0x1818181800000000
DATA shapes<>+40(SB)/8, $0x0000000010101010
GLOBL shapes<>(SB), RODATA|NOPTR, $48

// Copies the top byte of each word to all four.
DATA spread<>+0(SB)/8, $0x0707070703030303
DATA spread<>+8(SB)/8, $0x0f0f0f0f0b0b0b0b
GLOBL spread<>(SB), RODATA|NOPTR, $16

// From eight addresses, the first words of all and then the second words; and
// the third and the fourth.
DATA transpose<>+0(SB)/8, $0x1d1915110d090501
DATA transpose<>+8(SB)/8, $0x1c1814100c080400
DATA transpose<>+16(SB)/8, $0x1f1b17130f0b0703
DATA transpose<>+24(SB)/8, $0x1e1a16120e0a0602
GLOBL transpose<>(SB), RODATA|NOPTR, $32

// BEGIN takes the trie in AX and the number of lookups in CX.
#define BEGIN \
	MOVQ            trie_root(AX), R8; \
	MOVQ            trie_mem(AX), R9; \
	VPBROADCASTD    trie_fallback(AX), FALLBACK; \
	LEAQ            63(SP), R10; \
	ANDQ            $-64, R10; \
	MOVQ            R10, R11; \
	MOVQ            $-1, R12; \
	BZHIQ           CX, R12, R12; \
	MOVQ            R12, CX; \
	VPMOVZXBD       shapes<>+0(SB), DROP; \
	VPMOVZXBD       shapes<>+16(SB), LOGWIDTH; \
	VPMOVZXBD       shapes<>+32(SB), Z0; \
	VPTERNLOGD      $0xff, Z1, Z1, Z1; \
	VPSRLVD         Z0, Z1, VALUEMASK; \
	VPSRLD          $(32-const_shapeShift), Z1, MAXVALUE; \
	VPSRLD          $31, Z1, ONE; \
	VPSRLD          $27, Z1, LOW5; \
	VPSRLD          $24, Z1, LOW8; \
	VPSLLD          $3, ONE, EIGHT; \
	VPSLLD          $30, ONE, FIRSTARRAY; \
	VBROADCASTI32X4 spread<>(SB), SPREAD

// ROOT looks up the first words in Z1 for the lanes of K1. Other lanes get 0.
#define ROOT \
	VPSRLD     $(32-const_rootBits), Z1, Z2; \
	VPXORD     Z0, Z0, Z0; \
	VPGATHERDD (R8)(Z2*4), K1, Z0; \
	VMOVDQA32  Z0, ENTRIES(R11)

// LOCATE takes entries in Z0 and windows in Z1. It leaves shapes in Z2, the
// words to read in Z3, the bits within them in Z4, the address bits used in Z8,
// and in K2 the lanes of K1 that are not at an array.
#define LOCATE \
	VPSRLD    $const_shapeShift, Z0, Z2; \
	VPCMPUD   $1, FIRSTARRAY, Z0, K1, K2; \
	VPERMD    DROP, Z2, Z4; \
	VPERMD    LOGWIDTH, Z2, Z5; \
	VPSRLVD   Z4, Z1, Z4; \
	VPSLLVD   Z5, Z4, Z4; \
	VPANDD    MAXVALUE, Z0, Z3; \
	VPSLLD    $2, Z3, Z3; \
	VPSRLD    $5, Z4, Z5; \
	VPADDD    Z5, Z3, Z3; \
	VPANDD    LOW5, Z4, Z4; \
	VMOVDQA32 EIGHT, Z8

// MATCH compares the lanes of K2 with their nodes' patterns, and moves Z3 on to
// the miss or the hit. Every lane is matched as a sparse node and then as a
// skip; K3 picks the skips, whose Z8 it corrects.
#define MATCH \
	VPCMPEQD    ONE, Z2, K3; \
	KMOVW       K2, K4; \
	VPXORD      Z5, Z5, Z5; \
	VPGATHERDD  (R9)(Z3*4), K4, Z5; \
	VPSHUFB     SPREAD, Z1, Z6; \
	VPCMPEQB    Z5, Z6, K4; \
	VPMOVM2B    K4, Z6; \
	VPLZCNTD    Z6, Z6; \
	VPSRLD      $3, Z6, Z6; \
	VPSLLD      $2, ONE, Z7; \
	VPSUBD      Z6, Z7, Z6; \
	VPANDD      LOW8, Z5, K3, Z8; \
	VPXORD      Z1, Z5, Z5; \
	VPLZCNTD    Z5, Z5; \
	VPCMPUD     $5, Z8, Z5, K4; \
	VMOVDQA32.Z ONE, K4, Z5; \
	VMOVDQA32   Z5, K3, Z6; \
	VPADDD      ONE, Z6, Z6; \
	VPADDD      Z6, Z3, K2, Z3

// FETCH reads the words that hold the next entries of the lanes of K1 into Z5.
#define FETCH \
	KMOVW      K1, K2; \
	VPXORD     Z5, Z5, Z5; \
	VPGATHERDD (R9)(Z3*4), K2, Z5

// EXTRACT takes the entries from those words, and adds to K7 the lanes that are
// still at a node.
#define EXTRACT \
	VPERMD     VALUEMASK, Z2, Z6; \
	VPSRLVD    Z4, Z5, Z5; \
	VPANDD     Z6, Z5, K1, Z0; \
	VMOVDQA32  Z0, ENTRIES(BX); \
	VPCMPUD    $6, MAXVALUE, Z0, K1; \
	KORW       K1, K7, K7

// SHIFT6 drops Z8 bits from the addresses in Z1 and Z10 to Z12, and saves them.
#define SHIFT6(group) \
	VPSHLDVD  Z8, Z10, Z1; \
	VPSHLDVD  Z8, Z11, Z10; \
	VPSHLDVD  Z8, Z12, Z11; \
	VPSLLVD   Z8, Z12, Z12; \
	VMOVDQA32 Z1, WORD0(group); \
	VMOVDQA32 Z10, WORD1(group); \
	VMOVDQA32 Z11, WORD2(group); \
	VMOVDQA32 Z12, WORD3(group)

// ANSWER writes the values in Z0 to DI, for the low sixteen bits of lanes.
#define ANSWER(lanes) \
	VPTESTNMD Z0, Z0, K1; \
	VMOVDQA32 FALLBACK, K1, Z0; \
	KMOVW     lanes, K1; \
	VMOVDQU32 Z0, K1, (DI); \
	ADDQ      $64, DI

// An IPv4 lookup is little else than two loads. Without fastGather, plain ones
// cost less, and more of their misses overlap. LOAD_ROOT goes from an address at
// DX to its entry, and LOAD_NODE replaces an INDEX word with what it indexes.
#define LOAD_ROOT(at) \
	MOVWLZX (at+2)(DX), AX; \
	MOVL    (R8)(AX*4), AX; \
	MOVL    AX, (ENTRIES+at)(R11)

#define LOAD_NODE(at) \
	MOVL (INDEX+at)(BX), AX; \
	MOVL (R9)(AX*4), AX; \
	MOVL AX, (INDEX+at)(BX)

#define SIXTEEN(load) \
	load(0); load(4); load(8); load(12); load(16); load(20); load(24); load(28); \
	load(32); load(36); load(40); load(44); load(48); load(52); load(56); load(60)

// func lookup4AVX512(t *trie, addrs, out *uint32, n int)
TEXT ·lookup4AVX512(SB), 0, $1088-32
	MOVQ t+0(FP), AX
	MOVQ addrs+8(FP), SI
	MOVQ n+24(FP), CX
	BEGIN
	MOVBLZX ·fastGather(SB), R13

root:
	PREFETCHT0  1024(SI) // what nextBatch does, without its call
	KMOVW       CX, K1
	VMOVDQU32.Z (SI), K1, Z1
	TESTL       R13, R13
	JZ          plain
	ROOT
	JMP         rooted

plain:
	// A last, short group is read from a padded copy.
	MOVQ      SI, DX
	CMPW      CX, $-1
	JEQ       whole
	LEAQ      INDEX(R11), DX
	VMOVDQA32 Z1, (DX)

whole:
	SIXTEEN(LOAD_ROOT)

rooted:
	VPSLLD    $const_rootBits, Z1, Z1
	VMOVDQA32 Z1, WORD0(R11)
	ADDQ      $64, SI
	ADDQ      $GROUP4, R11
	SHRQ      $16, CX
	JNZ       root

level:
	MOVQ R10, BX

locate:
	VMOVDQA32 ENTRIES(BX), Z0
	VMOVDQA32 WORD0(BX), Z1
	VPCMPUD   $6, MAXVALUE, Z0, K1
	LOCATE
	KORTESTW  K2, K2
	JZ        located
	MATCH

located:
	VMOVDQA32.Z Z3, K1, Z5
	TESTL       R13, R13
	JZ          keep
	FETCH

keep:
	VPSLLVD   Z8, Z1, Z1
	VMOVDQA32 Z1, WORD0(BX)
	VMOVDQA32 Z5, INDEX(BX)
	VMOVDQA32 Z4, BIT(BX)
	ADDQ      $GROUP4, BX
	CMPQ      BX, R11
	JNE       locate
	MOVQ      R10, BX
	TESTL     R13, R13
	JNZ       loaded

load:
	SIXTEEN(LOAD_NODE)
	ADDQ  $GROUP4, BX
	CMPQ  BX, R11
	JNE   load

loaded:
	MOVQ  R10, BX
	MOVQ  out+16(FP), DI
	MOVQ  R12, CX
	KXORW K7, K7, K7

extract:
	// Every level answers, since it is most likely the last.
	VMOVDQA32 ENTRIES(BX), Z0
	VMOVDQA32 INDEX(BX), Z5
	VMOVDQA32 BIT(BX), Z4
	VPCMPUD   $6, MAXVALUE, Z0, K1
	VPSRLD    $const_shapeShift, Z0, Z2
	EXTRACT
	ANSWER(CX)
	ADDQ      $GROUP4, BX
	SHRQ      $16, CX
	JNZ       extract
	KORTESTW  K7, K7
	JNZ       level
	VZEROUPPER
	RET

// func lookup6AVX512(t *trie, addrs *Addr6, out *uint32, n int)
TEXT ·lookup6AVX512(SB), 0, $1344-32
	MOVQ      t+0(FP), AX
	MOVQ      addrs+8(FP), SI
	MOVQ      out+16(FP), DI
	MOVQ      n+24(FP), CX
	BEGIN
	VPMOVZXBD transpose<>+0(SB), Z14
	VPMOVZXBD transpose<>+16(SB), Z15
	MOVQ      $0x5555555555555555, R13

root:
	// Each address is two quadwords, so each bit of the mask is doubled.
	PDEPQ       R13, CX, AX
	LEAQ        (AX)(AX*2), AX
	KMOVD       AX, K1
	KSHIFTRD    $8, K1, K2
	KSHIFTRD    $16, K1, K3
	KSHIFTRD    $24, K1, K4
	VMOVDQU64.Z (SI), K1, Z4
	VMOVDQU64.Z 64(SI), K2, Z5
	VMOVDQU64.Z 128(SI), K3, Z6
	VMOVDQU64.Z 192(SI), K4, Z7
	VMOVDQA32   Z4, Z8
	VMOVDQA32   Z6, Z9
	VPERMT2D    Z5, Z14, Z4
	VPERMT2D    Z7, Z14, Z6
	VPERMT2D    Z5, Z15, Z8
	VPERMT2D    Z7, Z15, Z9
	VSHUFI64X2  $0x44, Z6, Z4, Z1
	VSHUFI64X2  $0xee, Z6, Z4, Z10
	VSHUFI64X2  $0x44, Z9, Z8, Z11
	VSHUFI64X2  $0xee, Z9, Z8, Z12
	KMOVW       CX, K1
	ROOT
	VPSLLD      $1, EIGHT, Z8
	SHIFT6(R11)
	ADDQ        $256, SI
	ADDQ        $GROUP6, R11
	SHRQ        $16, CX
	JNZ         root

level:
	MOVQ  R10, BX
	KXORW K7, K7, K7

group:
	VMOVDQA32 ENTRIES(BX), Z0
	VMOVDQA32 WORD0(BX), Z1
	VPCMPUD   $6, MAXVALUE, Z0, K1
	LOCATE
	KORTESTW  K2, K2
	JZ        fetch
	MATCH

fetch:
	FETCH
	EXTRACT
	VMOVDQA32 WORD1(BX), Z10
	VMOVDQA32 WORD2(BX), Z11
	VMOVDQA32 WORD3(BX), Z12
	SHIFT6(BX)
	ADDQ      $GROUP6, BX
	CMPQ      BX, R11
	JNE       group
	KORTESTW  K7, K7
	JNZ       level

answer:
	VMOVDQA32 ENTRIES(R10), Z0
	ANSWER(R12)
	ADDQ $GROUP6, R10
	SHRQ $16, R12
	JNZ  answer
	VZEROUPPER
	RET
