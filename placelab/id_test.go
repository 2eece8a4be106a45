package placelab

import (
	"errors"
	"testing"

	"github.com/michord/michord"
)

func TestABeaconHasOneSpelling(t *testing.T) {
	for text, want := range map[string]ID{
		"wifi:01:23:45:67:89:AB":            "wifi:0123456789ab",
		"wifi:01-23-45-67-89-ab":            "wifi:0123456789ab",
		"wifi: 0123.4567.89Ab\t":            "wifi:0123456789ab",
		"bluetooth:0123456789AB":            "bluetooth:0123456789ab",
		"cell:262-02-0801-86355":            "cell:262-2-801-86355",
		"cell:1-0-0-0":                      "cell:1-0-0-0",
		"cell:999-32767-16777215-687194767": "cell:999-32767-16777215-687194767",
	} {
		got, err := ParseID(text)
		if again, _ := ParseID(string(got)); err != nil || got != want || again != want {
			t.Errorf("%q is %q and then %q, want %q: %v", text, got, again, want, err)
		}
	}
}

func TestAnIDKnowsItsRadio(t *testing.T) {
	wifi, _ := WiFiID("0123456789ab")
	bluetooth, _ := BluetoothID("0123456789ab")
	cell, _ := CellID(262, 2, 801, 1<<36-1)
	if wifi.Radio() != WiFi || bluetooth.Radio() != Bluetooth || cell.Radio() != Cell {
		t.Errorf("got %q, %q and %q", wifi, bluetooth, cell)
	}
}

func TestWhatNamesNoBeaconIsRefused(t *testing.T) {
	for _, text := range []string{
		"", "wifi", "wifi:", "0123456789ab", "lora:0123456789ab", "wifi:0123456789", "wifi:0123456789abcd", "wifi:0123456789ag",
		"wifi:00:00:00:00:00:00", "bluetooth:FF-FF-FF-FF-FF-FF", "wifi:01234\xff6789ab",
		"cell:262-2-801", "cell:262-2-801-1-1", "cell:262-2-801-1x", "cell:262-2-801-1\nmore", "cell:0-2-801-1", "cell:1000-2-801-1",
		"cell:262--2-801-1", "cell:262-32768-801-1", "cell:262-2-16777216-1", "cell:262-2-801-68719476736", "cell:262-2-801-2147483647",
	} {
		if id, err := ParseID(text); !errors.Is(err, michord.ErrInvalid) || id != "" {
			t.Errorf("%q gives %q, %v", text, id, err)
		}
	}
}
