package rib

// Interim lets a long batch of Set and Withdraw be interrupted for the sake of
// neighbours. It calls learn, which may only SetNeighbor, and shows the workers
// the new MAC addresses but nothing of the batch. A neighbour that is new serves
// only as a gateway until Commit.
//
// It does nothing if the batch has changed the way to a next hop in use, since
// that would then show too.
func (r *RIB) Interim(learn func()) error {
	if len(r.dirty) > 0 {
		return nil
	}
	learn()
	err := r.settle()
	r.fib.PublishActions()
	return err
}
