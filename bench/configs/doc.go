// Package configs holds the configurations for the pktgen script and the TRex
// profiles. Its tests keep the three in step.
package configs
