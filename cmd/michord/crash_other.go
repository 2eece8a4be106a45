//go:build !unix

package main

// abortOnPanic does nothing on a system without signals.
func abortOnPanic() {}
