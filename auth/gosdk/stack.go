package gosdk

// growStack makes the goroutine's stack as large as the SDK's check of a tool's
// arguments will need. Each call has a new goroutine, and growing its stack from
// deep in that check takes longer than verifying a known token.
//
//go:noinline
func growStack(i int) byte {
	var room [8 << 10]byte
	return room[i]
}
