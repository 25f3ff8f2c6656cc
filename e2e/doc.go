// Package e2e tests the real cairn binary between real Linux hosts, in network
// namespaces. Kernel forwarding is off wherever Cairn runs, so that only Cairn
// can pass these tests. There is one file for each feature.
package e2e
