package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	serveIfChild()
	m.Run()
}

func parsed(t *testing.T, args ...string) options {
	t.Helper()
	opts, err := parseOptions(args, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	return opts
}

func TestRunsAlternateAndStartOnlyWhatIsNeeded(t *testing.T) {
	wanted := parsed(t, "--only", "get_vs_kad,get_p50_vs_etcd,get_vs_kad").ratios
	want := []trial{{etcdSystem, []task{sequentialGets}}, {michordSystem, []task{gets, sequentialGets}}, {kadSystem, []task{gets}}}
	for run := range 3 {
		if got := trialsOf(wanted, run); !reflect.DeepEqual(got, want) {
			t.Errorf("run %d has %v: want %v", run, got, want)
		}
		slices.Reverse(want)
	}
}

func TestARatioIsTheMedianOfItsRuns(t *testing.T) {
	opts, found := parsed(t), results{}
	for run, pair := range [][2]float64{{10, 5}, {30, 10}, {20, 40}} {
		for _, turn := range trialsOf(opts.ratios, run) {
			s := sample{value: pair[1], work: 1}
			if turn.system == michordSystem {
				s.value = pair[0]
			}
			for _, task := range turn.tasks {
				found[sampleKey{turn.system, task}] = append(found[sampleKey{turn.system, task}], s)
			}
		}
	}
	var text strings.Builder
	var got map[string]map[string]float64
	if err := errors.Join(found.writeJSON(&text, opts.ratios), json.Unmarshal([]byte(text.String()), &got)); err != nil {
		t.Fatal(err)
	}
	want := map[string]float64{"put_vs_etcd": 2, "get_vs_etcd": 2, "get_p50_vs_etcd": 2, "get_vs_kad": 2, "placed_put_vs_etcd": 2, "bulk_vs_quic": 2}
	if len(got) != 1 || !maps.Equal(got["ratios"], want) {
		t.Errorf("got %v", got)
	}
	if err := found.writeText(&text, opts); err != nil {
		t.Fatal(err)
	}
	const rows = "get_vs_kad 2.00 0.50 3.00 michord, gets/s 20 10 30 - - 0 kad, gets/s 10 5 40"
	if !strings.Contains(strings.Join(strings.Fields(text.String()), " "), rows) {
		t.Errorf("want %q in\n%s", rows, &text)
	}
}

// oneValue is a store that answers every get alike.
type oneValue []byte

func (oneValue) put(context.Context, string, []byte) error     { return nil }
func (v oneValue) get(context.Context, string) ([]byte, error) { return v, nil }

func TestBadAnswersGiveNoFigure(t *testing.T) {
	data := newDataset(1, smallValue)
	if s, err := (load{request: data.read(oneValue(data.value(0))), clients: 3}).perform(t.Context()); err != nil || s.work < 3 {
		t.Errorf("with the right value: %+v, %v", s, err)
	}
	if _, err := (load{request: data.read(oneValue(data.value(1))), clients: 3}).perform(t.Context()); !errors.Is(err, errWrongAnswer) {
		t.Errorf("with another value: %v", err)
	}
	refused := errors.New("refused")
	if _, err := (load{request: func(context.Context, *rand.Rand) error { return refused }, clients: 3}).perform(t.Context()); !errors.Is(err, refused) {
		t.Errorf("with refusals: %v", err)
	}
	short := func(context.Context, int64) (io.ReadCloser, error) {
		return io.NopCloser(strings.NewReader("abc")), nil
	}
	if _, err := (transfer{short, 4}).perform(t.Context()); !errors.Is(err, errWrongAnswer) {
		t.Errorf("with a short body: %v", err)
	}
}

func TestKademliaIsReadOverTheNetwork(t *testing.T) {
	c, err := newCluster(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer c.close()
	k, err := startKad(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	data := newDataset(1, smallValue)
	read, random := data.read(k), rand.New(rand.NewPCG(1, 1))
	if err := data.fill(t.Context(), k, 1); err != nil {
		t.Fatal(err)
	}
	for range kadReaders {
		if err := read(t.Context(), random); err != nil {
			t.Fatal(err)
		}
	}
	for _, p := range c.processes {
		if err := p.cmd.Process.Kill(); err != nil {
			t.Fatal(err)
		}
		<-p.ended
	}
	if read(t.Context(), random) == nil {
		t.Error("a reader answered with no server left")
	}
}

func TestATurnLeavesNothingBehind(t *testing.T) {
	dir, opts := t.TempDir(), parsed(t, "--bulk-size", "300KB", "--michord", "false")
	samples, err := trial{quicSystem, []task{bulkGet}}.run(t.Context(), opts, dir, 0)
	if err != nil || len(samples) != 1 || samples[0].work != 0.3 {
		t.Errorf("bare QUIC: %+v, %v", samples, err)
	}
	if _, err := (trial{michordSystem, []task{puts}}).run(t.Context(), opts, dir, 0); err == nil || !strings.Contains(err.Error(), "n1 has ended") {
		t.Errorf("a daemon that fails: %v", err)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestAMissingEtcdSaysHowToInstallIt(t *testing.T) {
	dir := t.TempDir()
	args := []string{"--etcd", filepath.Join(dir, "etcd"), "--michord", os.Args[0]}
	if _, err := parsed(t, args...).withPrograms(t.Context(), dir); err == nil || !strings.Contains(err.Error(), "apt-get install etcd-server") {
		t.Errorf("got %v", err)
	}
	if _, err := parsed(t, append(args, "--only", "get_vs_kad")...).withPrograms(t.Context(), dir); err != nil {
		t.Errorf("where etcd is not needed: %v", err)
	}
}

func TestBadFlagsAreRefused(t *testing.T) {
	for args, says := range map[string]string{
		"--only put":      "put_vs_etcd",
		"--runs 0":        "more than zero",
		"--duration -1s":  "more than zero",
		"--bulk-size big": "big",
		"get_vs_kad":      "--only",
	} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: %v", args, err)
		}
	}
}
