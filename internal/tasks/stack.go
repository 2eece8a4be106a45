package tasks

// A goroutine starts on a small stack, which the runtime doubles by moving every
// frame on it. Decoding a message goes deep, and would pay for that several times
// over. Moving an empty stack costs next to nothing.
const workingStack = 12 << 10

// GrowStack is for the start of a goroutine that handles messages.
func GrowStack() { makeRoom(0) }

//go:noinline
func makeRoom(i int) byte {
	var room [workingStack]byte
	return room[i]
}
