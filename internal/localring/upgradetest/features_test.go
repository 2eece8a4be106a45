package upgradetest

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/michord/michord"
)

// wantNewFeaturesRefused requires that an upgraded node offers nothing that an older one would
// misread, and that it names a node which is still to be upgraded.
func wantNewFeaturesRefused(r *cluster, upgraded, old *node) {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
	defer cancel()
	refusals := map[string]error{"a rule": upgraded.client.SetRule(ctx, michord.Rule{Prefix: "ruled/", Copies: 2})}
	for _, refusals["a watch"] = range upgraded.client.Watch(ctx, "k", michord.WatchOptions{}) {
		break
	}
	for what, err := range refusals {
		if !errors.Is(err, michord.ErrUnavailable) || !strings.Contains(err.Error(), old.name) {
			r.Errorf("%s at level 1 gave %v, want a refusal that names %s", what, err, old.name)
		}
	}
}

// wantNewFeaturesToWork uses a rule and a watch on arcs that the release created.
func wantNewFeaturesToWork(r *cluster, writer, watcher *node) {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
	defer cancel()
	r.must(writer.client.SetRule(ctx, michord.Rule{Prefix: "ruled/", Prefer: michord.PreferSelf, Copies: 2, Mirror: michord.MirrorAll}))
	var put michord.Published
	for e, err := range watcher.client.Watch(ctx, "ruled/", michord.WatchOptions{Prefix: true}) {
		if r.must(err); put.Key == "" {
			put, err = writer.client.Put(ctx, "ruled/k", strings.NewReader("body"), michord.PutOptions{})
			r.must(err)
		} else if e.Type == michord.EventPut {
			if e.Generation != put.Generation || len(put.Holders) != 2 {
				r.Errorf("the put gave %+v, and the watch %+v", put, e)
			}
			return
		}
	}
}
