package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/michord/michord"
)

// What a flag accepts, it reads the same once that is written out plainly.

func FuzzTagFlag(f *testing.F) {
	for _, seed := range []string{"disk=ssd", " disk = ssd , rack=7", "a=b=c", "a=1,a=2", "ssd", "=", "a=1,", "", "\xff=\u00a0"} {
		f.Add(seed)
	}
	parse := func(text string) (tags map[string]string, err error) {
		err = pairsFlag(&tags, func(v string) (string, error) { return v, nil }).Set(text)
		return tags, err
	}
	f.Fuzz(func(t *testing.T, text string) {
		tags, err := parse(text)
		if err != nil {
			return
		}
		var pairs []string
		for key, value := range tags {
			pairs = append(pairs, key+"="+value)
		}
		if again, err := parse(strings.Join(pairs, ",")); err != nil || !maps.Equal(again, tags) || len(tags) != strings.Count(text, ",")+1 {
			t.Errorf("%q gave %q, and that %q, %v", text, tags, again, err)
		}
	})
}

func FuzzLocationFlag(f *testing.F) {
	for _, seed := range []string{"47.61,-122.33", " 0 , +0 ", "47,61", "47,6,8,5", "47.6", "NaN,Inf", "1e999,0", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var got, again *michord.Location
		if locationFlag(&got).Set(text) != nil {
			if got != nil {
				t.Errorf("%q was refused, and gave %v", text, *got)
			}
			return
		}
		plain := fmt.Sprintf("%v,%v", got.Lat, got.Lon)
		if err := locationFlag(&again).Set(plain); err != nil || *again != *got || strings.Count(text, ",") != 1 {
			t.Errorf("%q gave %s, and that %v, %v", text, plain, again, err)
		}
	})
}

func FuzzCountFlag(f *testing.F) {
	for _, seed := range []string{"3", " 007 ", "0", "-1", "+1", "1e3", "9223372036854775807", "9223372036854775808", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var n int
		if countFlag(&n).Set(text) == nil && (n < 1 || strconv.Itoa(n) != strings.TrimLeft(strings.TrimSpace(text), "0")) {
			t.Errorf("%q gave %d", text, n)
		}
	})
}

func FuzzListFlag(f *testing.F) {
	for _, seed := range []string{"a:1,b:2", " a , ,b,", ",", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var list, again []string
		if err := listFlag(&list).Set(text); err != nil {
			t.Fatal(err)
		}
		if err := listFlag(&again).Set(strings.Join(list, ",")); err != nil || !slices.Equal(again, list) || slices.Contains(list, "") {
			t.Errorf("%q gave %q, and that %q, %v", text, list, again, err)
		}
	})
}

// A secret is the same in the environment, and in a file saved on Windows.
func FuzzTidy(f *testing.F) {
	for _, seed := range []string{"secret", " two\nlines\n", "\ufeff pâté\r\n", "\r\ufeff\n", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if !utf8.ValidString(text) {
			t.Skip("a file's text has been decoded")
		}
		plain := normalizeText(text)
		if again := normalizeText("\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n") + "\r\n"); again != plain {
			t.Errorf("%q gave %q, and that %q", text, plain, again)
		}
	})
}
