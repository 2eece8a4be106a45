package tasks

// workingStack is about the stack that handling a message needs.
const workingStack = 12 << 10

// GrowStack grows the stack of a new goroutine that will handle messages. A goroutine starts
// on a small stack, which the runtime doubles as needed by copying every frame on it. Decoding
// a message recurses deeply, and would pay for that several times. Growing the stack while it
// is empty costs almost nothing.
func GrowStack() { useStack(0) }

//go:noinline
func useStack(i int) byte {
	var room [workingStack]byte
	return room[i]
}
