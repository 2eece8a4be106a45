package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/tasks"
)

func TestLifeOfAnObject(t *testing.T) {
	sh := oneNode(t)
	body := noise.Bytes(300_000, 0)
	sh.write("in", body)
	sh.start("put", "a//b", "in", "--if-absent").want(0, "stored 1 of 3 copies")
	first := asJSON[michord.Pointer](sh, "stat", "a//b")
	sh.wantOutput(string(body), "get", "a//b")
	sh.wantOutput(string(body), "get", "a//b", "--stale")

	second := asJSON[michord.Pointer](sh.withStdin("piped"), "put", "a//b", "-", "--if-generation", fmt.Sprint(first.Generation),
		"--prefer", "self", "--where", "name=solo", "--copies", "1", "--ttl", "7d", "--content-type", "text/plain")
	if second.Size != 5 || second.Prefer != "self" || second.Where != "name=solo" || second.Copies != 1 || second.Expires == nil || second.ContentType != "text/plain" {
		t.Errorf("the second put gave %+v", second)
	}
	sh.wantOutput("piped", "get", "a//b")
	sh.wantOutput(string(body), "get", first.Ref)
	if out := sh.ok("stat", "a//b"); !strings.Contains(out, second.SHA256) || !strings.Contains(out, "solo") {
		t.Errorf("stat printed %s", out)
	}

	sh.start("put", "a//b", "in", "--if-absent").want(exitCondition)
	sh.start("put", "a//b", "in", "--if-generation", fmt.Sprint(first.Generation)).want(exitCondition)
	sh.start("rm", "a//b", "--if-generation", fmt.Sprint(first.Generation)).want(exitCondition)
	sh.wantOutput("", "rm", "a//b", "--if-generation", fmt.Sprint(second.Generation))
	for _, command := range []string{"get", "stat", "rm"} {
		sh.start(command, "a//b").want(exitNotFound, "a//b")
	}

	cut := first.Ref[:len(first.Ref)-3]
	sh.start("get", cut).want(exitNotFound, "not a whole ref")
	sh.withStdin("a key after all").ok("put", cut)
	sh.wantOutput("a key after all", "get", cut)
}

func TestListing(t *testing.T) {
	sh := oneNode(t)
	sh.wantOutput(`{"objects":[],"next":""}`+"\n", "ls", "--json")
	c, err := client.New(client.Config{Nodes: []string{sh.node}})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	var keys []string
	for i := range michord.MaxListLimit + 5 {
		keys = append(keys, fmt.Sprintf("k%04d", i))
	}
	if err := errors.Join(tasks.Map(keys, 32, func(key string) error {
		_, err := c.Put(t.Context(), key, strings.NewReader(key), michord.PutOptions{})
		return err
	})...); err != nil {
		t.Fatal(err)
	}

	sh.wantOutput(strings.Join(keys, "\n")+"\n", "ls")
	sh.wantOutput("k0012\nk0013\n", "ls", "k001", "--after", "k0011", "--limit", "2")
	if page := asJSON[michord.Page](sh, "ls"); len(page.Objects) != len(keys) || page.Next != "" {
		t.Errorf("ls --json gave %d pointers, and then %q", len(page.Objects), page.Next)
	}
	if page := asJSON[michord.Page](sh, "ls", "--limit", "1002"); len(page.Objects) != 1002 || page.Next != "k1001" {
		t.Errorf("ls --limit 1002 gave %d pointers, and then %q", len(page.Objects), page.Next)
	}
	if long := sh.ok("ls", "-l", "k0007"); !strings.Contains(long, "5 B") || !strings.HasSuffix(long, "k0007\n") {
		t.Errorf("ls -l printed %s", long)
	}
}

func TestBadInputChangesNothing(t *testing.T) {
	sh := oneNode(t)
	sh.write("in", noise.Bytes(2<<20, 0))
	sh.withStdin("kept").ok("put", "k")
	before := sh.ok("ls", "--json")
	for _, c := range []struct {
		line   string
		status int
		says   string
	}{
		{"put k in --prefer fastest", exitUsage, "fastest auto load activity readers near self uptime space min: max: successor"},
		{"put k in --where zone=atlantis", exitFailed, "zone=atlantis"},
		{"put k in --where=", exitUsage, "empty"},
		{"put " + strings.Repeat("k", 1025) + " in", exitUsage, "1025 1024"},
		{"put k in --copies 0", exitUsage, "--copies zero"},
		{"put k in --copies 33", exitUsage, "32"},
		{"put k in --ttl 60", exitUsage, "--ttl 90s"},
		{"put k in --if-generation 0", exitUsage, "zero"},
		{"put k in --if-generation 1 --if-absent", exitUsage, "--if-absent"},
		{"put k missing", exitFailed, "missing"},
		{"put k .", exitFailed, "directory"},
		{"put k in extra", exitUsage, "extra"},
		{"put", exitUsage, "KEY"},
		{"put k in --perfer load", exitUsage, "--perfer --help"},
		{"rm k --if-generation 0", exitUsage, "zero"},
		{"rm k --node 7480", exitUsage, "7480 http://"},
		{"rm k --node " + freeAddr(t, "tcp"), exitFailed, "127.0.0.1 serve"},
		{"get k -o .", exitFailed, "directory"},
		{"get k -o nowhere/out", exitFailed, "nowhere/out"},
		{"get absent -o out", exitNotFound, "absent"},
		{"stats k", exitUsage, "unknown stat"},
	} {
		if p := sh.start(strings.Fields(c.line)...).want(c.status, strings.Fields(c.says)...); p.stdout.String() != "" {
			t.Errorf("a failure printed a result: %v", p)
		}
	}
	sh.wantOutput(before, "ls", "--json")
	sh.wantFiles("in")
}

func TestAPutKilledMidwayChangesNothing(t *testing.T) {
	sh := newShell(t)
	serving := sh.start("serve", "--data", "data")
	serving.client().withStdin("kept").ok("put", "k")

	p := serving.client().prepare("put", "k")
	input, err := p.cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	p.start()
	// This is more than pipes and sockets hold, so the node has taken some.
	if _, err := io.WriteString(input, strings.Repeat("x", 32<<20)); err != nil {
		t.Fatal(err)
	}
	p.signal(syscall.SIGKILL).want(-1)

	// A clean stop waits for the request, so nothing can commit it later.
	serving.signal(syscall.SIGTERM).want(0)
	sh.start("serve", "--data", "data").client().wantOutput("kept", "get", "k")
}

func TestGetWritesWhereItIsTold(t *testing.T) {
	sh := oneNode(t)
	sh.withStdin("body").ok("put", "k")
	if got := asJSON[savedObject](sh, "get", "k", "-o", "new"); got.Size != 4 || got.File != "new" || sh.read("new") != "body" {
		t.Errorf("get -o said %+v, and wrote %q", got, sh.read("new"))
	}

	sh.write("private", []byte("a longer, older body"))
	if err := os.Symlink("private", filepath.Join(sh.dir, "link")); err != nil {
		t.Fatal(err)
	}
	sh.ok("get", "k", "-o", "link")
	if info, err := os.Stat(filepath.Join(sh.dir, "private")); err != nil || info.Mode().Perm() != 0o600 || sh.read("private") != "body" {
		t.Errorf("through a link, the file became %v, %v: %q", info, err, sh.read("private"))
	}

	sh.wantOutput("body", "get", "k", "-o", "-")
	sh.wantOutput("body", "get", "k", "-o", "/dev/stdout", "--json")
	sh.wantOutput("", "get", "k", "-o", os.DevNull)

	sh.write("log", []byte("before "))
	log, err := os.OpenFile(filepath.Join(sh.dir, "log"), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	p := sh.prepare("get", "k", "-o", "/dev/stdout")
	p.cmd.Stdout = log
	if p.start().want(0); sh.read("log") != "before body" {
		t.Errorf("appending through /dev/stdout left %q", sh.read("log"))
	}
	sh.wantFiles("link", "log", "new", "private")
}

func TestGetNeverLeavesHalfAFile(t *testing.T) {
	sh := newShell(t)
	hangUp := make(chan struct{})
	halting := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(api.VersionHeader, api.Version)
		w.Header().Set(api.DigestHeader, strings.Repeat("0", 64))
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Content-Length", "200000")
		fmt.Fprint(w, strings.Repeat("x", 100000))
		select {
		case <-hangUp:
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(halting.Close)
	sh.write("out", []byte("old"))

	for says, end := range map[string]func(*process){
		"interrupted": func(p *process) { p.signal(syscall.SIGINT) },
		"unchanged":   func(p *process) { p.signal(syscall.SIGTERM) },
		"cut short":   func(*process) { hangUp <- struct{}{} },
	} {
		p := sh.start("get", "k", "-o", "out", "--node", halting.URL)
		sh.eventually("the download to begin", func() bool { return len(sh.files()) == 2 })
		end(p)
		p.want(exitFailed, says)
		if sh.wantFiles("out"); sh.read("out") != "old" {
			t.Errorf("%s: the file holds %.20q", says, sh.read("out"))
		}
	}
}

func TestAKeyCannotCommandTheTerminal(t *testing.T) {
	sh := oneNode(t)
	const key = "\x1b[2J\u009b\u202e\x7f\nfake"
	printed := []string{
		sh.start("get", key).want(exitNotFound).stderr.String(),
		sh.start("put", "k", key).want(exitFailed).stderr.String(),
		sh.ok("put", key), sh.ok("stat", key), sh.ok("ls", "-l"), sh.ok("ls", "--json"),
	}
	for _, text := range printed {
		if strings.ContainsAny(text, "\x1b\u009b\u202e\x7f") {
			t.Errorf("it printed %q", text)
		}
	}
	sh.wantOutput(`"\x1b[2J\u009b\u202e\x7f\nfake"`+"\n", "ls")
	if got := asJSON[michord.Pointer](sh, "stat", key).Key; got != key {
		t.Errorf("as JSON the key is %q", got)
	}
}

func TestOnlyTextReachesATerminal(t *testing.T) {
	for body, isText := range map[string]bool{"café\t東京\r\n": true, "a\x1b[2J": false, "a\u009b": false, "a\xff": false, "a\x00": false} {
		var screen strings.Builder
		err := copyText(&screen, strings.NewReader(body))
		if isText && (err != nil || screen.String() != body) || !isText && (!errors.Is(err, errNotText) || screen.Len() > 1) {
			t.Errorf("%q printed %q, %v", body, screen.String(), err)
		}
	}
}
