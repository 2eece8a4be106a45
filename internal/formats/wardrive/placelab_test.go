package wardrive

import "testing"

const (
	fixLine   = "TYPE=GPS|TIME=0|QUALITY=1|LAT=47.66|LON=-122.31|STATUS=A\n"
	heardLine = "TYPE=WIFI|TIME=0|ID=02:00:00:00:00:01|NAME=a|RSSI=-62|WEP=false\n"
	heardScan = "47.66,-122.31: wifi:01 -62dBm"
)

var placeLabSamples = []sample{
	{"a fix places the lines under it", "#PlacelabStumbler Log Version 2\n" + fixLine + heardLine + "TYPE=GPS|LAT=1|LON=2\nTYPE=GPS|LAT=3|LON=4\n" + heardLine,
		[]string{"Place Lab log", heardScan, "1,2: ", "3,4: wifi:01 -62dBm"}},
	{"a title, case and padding", "My walk\ntype = gps | lat = 47,66 | lon = -122,31\n" + heardLine, []string{"Place Lab log", heardScan}},
	{"clocks", fixLine + "TYPE=WIFI|TIME=1100000000000|ID=020000000001\nTYPE=WIFI|TIME=-83356000|ID=020000000002\n",
		[]string{"Place Lab log", "47.66,-122.31: wifi:01 2004-11-09 11:33:20; wifi:02"}},
	{"other radios", fixLine + "TYPE=BT|ID=020000000001\nTYPE=GSM|MCC=310|MNC=26|AREAID=5|CELLID=6\nTYPE=FM|ID=1\nnoise|here\n",
		[]string{"Place Lab log", "47.66,-122.31: bluetooth:01; cell:310-26-5-6", "unknown type [4]", "malformed [5]"}},
	{"before the first fix", heardLine + fixLine, []string{"Place Lab log", "47.66,-122.31: ", "no fix [1]"}},
	{"lost fixes", fixLine + "TYPE=GPS|LAT=1|LON=2|STATUS=V\n" + heardLine + "TYPE=GPS|LAT=1|LON=2|QUALITY=0\n" + heardLine + "TYPE=GPS|LAT=91|LON=2\n" + heardLine,
		[]string{"Place Lab log", "47.66,-122.31: ", "no fix [3 5]", "invalid position [7]"}},
	{"a fix commented out", fixLine + heardLine + "#" + fixLine + heardLine, []string{"Place Lab log", heardScan, "commented out [3]", "no fix [4]"}},
	{"bars in names", fixLine + "TYPE=WIFI|ID=020000000001|NAME=a|b|ID=c|RSSI=-62\nTYPE=WIFI|ID=020000000002|NAME=a|b=c_nomap|RSSI=-62\n",
		[]string{"Place Lab log", heardScan, "opted out [3]"}},
	{"cut short", fixLine + heardLine + heardLine[:len(heardLine)-12], []string{"Place Lab log", heardScan, "cut short [3]"}},
	{"no last line end", fixLine + heardLine[:len(heardLine)-1], []string{"Place Lab log", heardScan}},
	{"no last line end, under a name with a bar", fixLine + heardLine + "TYPE=WIFI|TIME=0|ID=x|NAME=a|b=c|RSSI=-62|WEP=false\n" + heardLine[:len(heardLine)-1],
		[]string{"Place Lab log", heardScan + "; wifi:01 -62dBm", "invalid address [3]"}},
	{"restarted after a cut", fixLine + heardLine + heardLine[:45] + "TYPE=GPS|LAT=1|LON=2\n" + heardLine,
		[]string{"Place Lab log", heardScan, "two rows run together [3]", "no fix [4]"}},
}

func TestPlaceLab(t *testing.T) { checkSamples(t, placeLabSamples) }

func FuzzPlaceLab(f *testing.F) { fuzzFrom(f, placeLabSamples) }
