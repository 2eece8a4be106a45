package pointers

import (
	"testing"
	"testing/synctest"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"
)

func TestAppendsGiveWayInQuantityAndKeepTheirOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w appendWindow
		want := func(class string, term, after uint64, entries, bytes int) {
			t.Helper()
			got := "dropped"
			if send, bulk := w.admit(&pb.Message{Term: &term, Index: &after, Entries: make([]*pb.Entry, entries)}, bytes); send {
				got = map[bool]string{false: "control", true: "bulk"}[bulk]
			}
			if got != class {
				t.Fatalf("the append after entry %d is %s, want %s", after, got, class)
			}
		}
		for index := range uint64(100) { // a member that keeps up
			want("control", 1, index, 1, maxControlAppends/2)
			w.answered(&pb.Message{Index: &index})
		}
		want("bulk", 1, 100, 1, maxControlAppends)
		want("bulk", 1, 101, 0, 10)
		want("bulk", 1, 101, 1, 10)
		w.answered(&pb.Message{Index: new(uint64(102))})
		want("control", 1, 102, 1, 10)

		w.answered(&pb.Message{Reject: new(true)})
		want("bulk", 1, 50, 53, 2*maxControlAppends)
		want("dropped", 1, 50, 53, 2*maxControlAppends)
		time.Sleep(repeatAfter)
		want("bulk", 1, 50, 53, 2*maxControlAppends)
		want("control", 2, 50, 1, 10)
	})
}
