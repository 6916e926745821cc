<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE log [<!ENTITY ship "Göta &amp; <b>Vega</b>"> <!-- it's ] -->]>
<?watch 2?>
<log xmlns="urn:example:log" xmlns:l="urn:example:log"  ship = 'G&#246;ta'>
  <entry number="1" watch="middle">
    <position latitude="57.25" longitude="-11.50"/>
    <knots>12</knots>
    <remark>Passed &ship; <![CDATA[1 < 2]]><!-- sic --> at dawn.
Wind veering.</remark >
  </entry>
  <l:entry number="300000" watch="dog" >
    <knots>007</knots><knots/><knots></knots><knots />
    <correction number='-4'><relieved>morning</relieved><checked>true</checked></correction>
    <sketch>VGhpcyBpcyBub3QgcmVhbGx5IGEgc2tldGNoLCBvbmx5IGVub3VnaCBiYXNlNjQgdG8gYmUgc3RvcmVkIGFzIGJ5dGVzLg==</sketch>
  </l:entry>
</log>
